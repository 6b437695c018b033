"""The ``mne-hyperscan`` command."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import __version__, simulation
from ._messages import USER_ERRORS
from ._typing import Insts
from .inference import permutation_test
from .methods.by_name import METHODS, correlated_components, with_defaults
from .recordings.files import is_image, list_entries
from .results import ComponentResult

_TEST_OPTIONS = ("n_permutations", "surrogate", "rng", "n_jobs")


def _word_or(convert: Callable[[str], Any], *words: str) -> Callable[[str], Any]:
    """Make a parser for a number, or for one of some words."""

    def number(text: str) -> Any:
        if text.lower() in words:
            return None if text.lower() == "none" else text.lower()
        return convert(text)

    return number


# The methods' keywords: how to parse each, and what it is.
_KEYWORDS: dict[str, tuple[Callable[[str], Any], str]] = {
    "fmin": (float, "low edge of the band-pass, in Hz"),
    "fmax": (float, "high edge of the band-pass, in Hz"),
    "n_components": (int, "number of components"),
    "rank": (_word_or(int, "info", "full", "none"), "a number, 'info' or 'full'"),
    "cv": (_word_or(int, "none"), "number of folds, or 'none'"),
    "reg": (_word_or(float, "auto"), "shrinkage from 0 to 1, or 'auto'"),
    "max_lag": (float, "largest lag, in seconds"),
    "min_lag": (float, "smallest lag, in seconds"),
    "step": (float, "time over which power is measured, in seconds"),
    "mask": (str, "image of the voxels to use"),
    "tr": (float, "repetition time of an image, in seconds"),
    "kernel": (str, "'linear', 'rbf' or 'poly'"),
    "gamma": (float, "scale of the kernel"),
    "degree": (int, "degree of the polynomial kernel"),
    "n_features": (int, "landmarks of the kernel"),
    "lag_step": (float, "spacing of the lags searched, in seconds"),
    "window": (float, "length of a window, in seconds"),
    "stride": (float, "time between windows, in seconds"),
    "smoothing": (float, "width of the energy smoothing, in seconds"),
    "n_pca": (int, "principal components to search"),
    "similarity": (str, "'shared', 'component' or 'recording'"),
    "max_iter": (int, "most sweeps"),
    "tol": (float, "gain of the bound, per data value, at which to stop"),
    "n_restarts": (int, "random starts"),
    "energy": (str, "'log' or 'power'"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-hyperscan",
        description="Find coupled components in recordings, and write a report.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    output = argparse.ArgumentParser(add_help=False)
    output.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder to write to"
    )
    output.add_argument("--overwrite", action="store_true", help="replace its files")
    output.add_argument("--quiet", action="store_true", help="print only the table")

    about = "run nlcca on a simulated 306-channel dyad whose leader changes"
    demo = commands.add_parser("demo", parents=[output], help=about, description=about)
    demo.add_argument("--rng", type=int, default=0, help="seed of the simulation")

    about = "run a method on two or more files"
    run = commands.add_parser(
        "run",
        parents=[output],
        help=about,
        description=about,
        argument_default=argparse.SUPPRESS,
    )
    run.add_argument(
        "method", choices=METHODS, metavar="METHOD", help=", ".join(METHODS)
    )
    run.add_argument("files", nargs="+", metavar="FILE", help="one per person")
    run.add_argument("--picks", nargs="+", help="channel types or names")
    run.add_argument(
        "--keep-bad-spans",
        dest="reject_by_annotation",
        action="store_false",
        help="use the data annotated BAD too",
    )
    test = run.add_argument_group("testing against chance")
    test.add_argument("--n-permutations", type=int, help="number of surrogates")
    test.add_argument(
        "--surrogate", help="'auto', 'shift', 'phase', 'trial' or 'condition'"
    )
    test.add_argument("--rng", type=int, help="seed of the surrogates")
    test.add_argument("--n-jobs", type=int, help="number of workers; -1 is all")
    for name, (convert, meaning) in _KEYWORDS.items():
        takers = [method for method in METHODS if name in with_defaults(method, {})]
        scope = "" if len(takers) == len(METHODS) else f" ({', '.join(takers)})"
        run.add_argument(
            f"--{name.replace('_', '-')}", type=convert, help=meaning + scope
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    import matplotlib

    matplotlib.use("agg")
    options = vars(_parser().parse_args(argv))
    command: Any = _run if options.pop("command") == "run" else _demo
    try:
        with mne.use_log_level("warning" if options.pop("quiet") else "info"):
            command(**options)
    except USER_ERRORS as error:
        print(f"mne-hyperscan: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _run(
    method: str, files: list[str], out: Path, overwrite: bool, **params: Any
) -> None:
    if "picks" in params:
        params["picks"] = [w for word in params["picks"] for w in word.split(",") if w]
        if len(params["picks"]) == 1:  # MNE takes "data" and "all" only on their own
            params["picks"] = params["picks"][0]
    _analyse(files, method, params, out, overwrite)


def _demo(out: Path, overwrite: bool, rng: int) -> None:
    _output_paths(out, [False, False], overwrite)
    print("Simulating 8 minutes of two people at -15 dB; the leader changes twice.")
    dyad = simulation.simulate_dyad(
        lag=(0.3, -0.4, 0.2), regions=("left motor", "right temporal"), rng=rng
    )
    insts = dict(zip(("Person A", "Person B"), dyad.insts, strict=True))
    params = {"fmin": 8, "fmax": 30, "n_components": 2}
    result: Any = _analyse(insts, "nlcca", params, out, overwrite)
    _draw_overview(result).savefig(out / "demo.png", dpi=110)
    cosine = dyad.pattern_cosines(result.patterns)[:, 0, 0].min()
    errors = np.abs(result.window_lags[0] - dyad.lag_at(result.window_times))
    print(
        f"\nOne source was planted. C0 matches its pattern with cosine {cosine:.3f}, "
        f"and {np.mean(errors <= 0.1):.0%} of the lags are within 100 ms. See "
        f"{out / 'demo.png'}."
    )


def _draw_overview(result: Any) -> Any:
    """Put the first component's maps beside its lag track."""
    import matplotlib.pyplot as plt

    figure: Any = plt.figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(1.05, 1))
    result.plot_patterns(0, axes=left.subplots(2, 2), show=False)
    result.plot_lags(0, axes=right.subplots(), show=False)
    return figure


def _output_paths(out: Path, are_images: list[bool], overwrite: bool) -> list[Path]:
    """Name the files to write, and fail now rather than after a long fit."""
    patterns = [
        f"recording{number}{'.nii.gz' if is_image else '-ave.fif'}"
        for number, is_image in enumerate(are_images, 1)
    ]
    paths = [out / name for name in ("report.html", "result-hs.h5", *patterns)]
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out must be a folder, but {out} is a file.")
    for path in paths:
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Use --overwrite, or another --out.")
    return paths


def _analyse(
    insts: Insts, method: str, params: dict[str, Any], out: Path, overwrite: bool
) -> ComponentResult:
    paths = _output_paths(out, [is_image(e) for _, e in list_entries(insts)], overwrite)
    report_path, result_path, *pattern_paths = paths
    test = {key: params.pop(key) for key in _TEST_OPTIONS if key in params}
    if test.get("n_permutations"):
        result = permutation_test(insts, method, **test, **params)
    elif "surrogate" in test:
        raise ValueError("--surrogate needs --n-permutations.")
    else:
        result = correlated_components(insts, method, **params)
    out.mkdir(parents=True, exist_ok=True)
    result.save(result_path, overwrite=True)
    with mne.use_log_level("warning"):
        for pattern, path in zip(result.patterns, pattern_paths, strict=True):
            if is_image(pattern):
                pattern.to_filename(path)
            else:
                pattern.save(path, overwrite=True)
        report = mne.Report(title=f"Coupled components: {method}")
        result.add_to_report(report)
        report.save(report_path, open_browser=False, overwrite=True)
    print(f"\n{result.summary()}\n\nWrote {', '.join(map(str, paths))}")
    return result
