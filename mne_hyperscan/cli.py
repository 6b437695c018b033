"""The ``mne-hyperscan`` command."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import __version__, simulation
from ._messages import USER_ERRORS, warn
from ._typing import Insts
from .inference.permutation import permutation_test
from .io.files import is_image, is_xdf
from .io.xdf import read_xdf
from .methods.by_name import METHODS, correlated_components, with_defaults
from .results import ComponentResult
from .study.run import run_study
from .study.store import FITS

_TEST_OPTIONS = ("n_permutations", "surrogate", "stop_early", "rng", "n_jobs")
_XDF_OPTIONS: tuple[str, ...] = ("streams", "sfreq")
# Every file that either command may write.
_OUTPUT = re.compile(
    r"report\.html|result-hs\.h5|demo\.png|recording[1-9]\d*(-ave\.fif|\.nii\.gz)"
)


def _word_or(convert: Callable[[str], Any], *words: str) -> Callable[[str], Any]:
    """Make a parser for a number, or for one of some words."""

    def number(text: str) -> Any:
        if text.lower() in words:
            return None if text.lower() == "none" else text.lower()
        return convert(text)

    return number


# The methods' keywords: how to parse each, and what it usually means.
_KEYWORDS: dict[str, tuple[Callable[[str], Any], str]] = {
    "fmin": (float, "low edge of the band-pass, in Hz"),
    "fmax": (float, "high edge of the band-pass, in Hz"),
    "n_components": (int, "number of components"),
    "rank": (
        _word_or(int, "info", "full", "none"),
        "independent signals in each recording: a number, 'info' or 'full'; if not "
        "given, estimated from the data",
    ),
    "cv": (
        _word_or(int, "none"),
        "number of parts (folds) that are held out in turn, or 'none'",
    ),
    "reg": (_word_or(float, "auto"), "shrinkage of each covariance, from 0 to 1"),
    "bad_spans": (str, "who loses a BAD span: 'all', or only its owner with 'own'"),
    "max_lag": (float, "upper end of the lags, in seconds"),
    "min_lag": (float, "lower end of the lags, in seconds"),
    "step": (
        float,
        "seconds over which power is measured, and also between lags; if not given, "
        "chosen from the sampling rates and the lags",
    ),
    "mask": (str, "image that marks the voxels to use"),
    "tr": (float, "seconds between the volumes of an image"),
    "kernel": (str, "how samples are compared: 'linear', 'rbf' or 'poly'"),
    "gamma": (float, "scale of the kernel; larger is more non-linear"),
    "degree": (int, "degree of the polynomial kernel"),
    "n_features": (int, "number of samples (landmarks) that approximate the kernel"),
    "lag_step": (float, "seconds between the lags that are tried"),
    "window": (
        float,
        "seconds of the trial that each fit sees; make it twice the longest lag of "
        "interest",
    ),
    "stride": (float, "seconds from one window to the next; if not given, one sample"),
    "smoothing": (float, "seconds over which a rhythm's power is smoothed"),
    "n_pca": (int, "number of principal components to search in each recording"),
    "similarity": (
        str,
        "estimate one similarity of the patterns in all ('shared'), per 'component', "
        "or per component and 'recording'",
    ),
    "max_iter": (int, "most rounds of updates"),
    "tol": (float, "improvement of the fit, per data value, at which to stop"),
    "n_restarts": (int, "number of extra, random starts"),
    "energy": (str, "correlate the 'log' of the power, or the 'power' itself"),
    "timescale": (
        str,
        "count changes of power 'within' windows, 'between' them, or 'all'",
    ),
    "algorithm": (str, "our 'search', or the procedure of the 'paper'"),
    "notch": (float, "mains frequency to remove with its multiples, in Hz"),
}
# Where a method gives a keyword another meaning. docs/keywords.md says the same.
_OWN_MEANINGS = {
    "n_components": dict.fromkeys(
        ("cca", "corrca", "bcorrca", "gfa", "kcca"),
        "number of components; if not given, three, or the rank if that is lower",
    ),
    "reg": {
        "bcorrca": "shrinkage of the noise covariances, from 0 to 0.5",
        "mspoc": "shrinkage of the filter over lags and of the slow recording's "
        "filter, from 0 to 1",
        "tkcca": "not a shrinkage, but a penalty on large weights; useful from 1e-7 "
        "to 1",
    },
    "window": {"nlcca": "seconds of the recording that share one lag"},
    "max_lag": {
        "nlcca": "longest lag in either direction, in seconds",
        "tkcca": "upper end of the lags, in seconds; if not given, ten samples of the "
        "slower recording",
    },
    "min_lag": {
        "tkcca": "lower end of the lags, in seconds; if not given, minus the upper end"
    },
    "rng": {"kcca": "seed of the choice of landmarks"},
}


def _explain(name: str, usual: str) -> str:
    """Say which methods take a keyword, and its meaning and default in each."""
    takers: dict[str, list[str]] = {}
    for method in METHODS:
        if name in (defaults := with_defaults(method, {})):
            text = _OWN_MEANINGS.get(name, {}).get(method, usual)
            if defaults[name] is not None:
                text += f" (default: {defaults[name]})"
            takers.setdefault(text, []).append(method)
    return ". ".join(
        text if len(methods) == len(METHODS) else f"{', '.join(methods)}: {text}"
        for text, methods in takers.items()
    )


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

    about = "run a method on two or more files, or on the streams of an XDF file"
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
    run.add_argument("files", nargs="+", metavar="FILE", help="one per person, or XDF")
    run.add_argument(
        "--bids", action="store_true", help="read the files with their BIDS sidecars"
    )
    _add_selection(run)
    run.add_argument(
        "--rng",
        type=int,
        help="seed of the permutations; if not given, p-values can vary from run to "
        "run. Without --n-permutations it seeds the method instead. "
        + _explain("rng", "seed of the random starts"),
    )
    xdf = run.add_argument_group("XDF files")
    xdf.add_argument("--streams", nargs="+", help="names, types or numbers of streams")
    xdf.add_argument("--sfreq", type=float, help="rate to resample them to, in Hz")
    test = run.add_argument_group("testing against chance")
    test.add_argument(
        "--n-permutations",
        type=int,
        help="number of surrogates: copies of the data with the coupling destroyed. "
        "If not given, nothing is tested",
    )
    test.add_argument(
        "--surrogate",
        help="how to destroy it: 'auto', 'shift', 'phase', 'trial' or 'condition'",
    )
    test.add_argument(
        "--stop-early",
        action="store_const",
        const=True,
        help="end the test once no component can be significant",
    )
    test.add_argument("--n-jobs", type=int, help="number of workers; -1 is all")
    study = _add_study(commands, output)
    for name, (convert, meaning) in _KEYWORDS.items():
        text = _explain(name, meaning)
        for command in (run, study):
            command.add_argument(f"--{name.replace('_', '-')}", type=convert, help=text)
    return parser


def _add_selection(command: argparse.ArgumentParser) -> None:
    """Add the options that say which data to take."""
    command.add_argument("--picks", nargs="+", help="channel types or names to use")
    command.add_argument(
        "--confounds",
        nargs="+",
        help="what to remove first: channel types or names, files of signals, or "
        "files of annotations (-annot.fif, .csv, .txt)",
    )
    command.add_argument(
        "--confound-lags",
        nargs=2,
        type=float,
        metavar=("MIN", "MAX"),
        help="seconds by which a recording may follow a confound",
    )
    command.add_argument(
        "--keep-bad-spans",
        dest="reject_by_annotation",
        action="store_false",
        help="use the data annotated BAD too",
    )


def _band(text: str) -> tuple[str, tuple[float, float]]:
    found = re.fullmatch(r"(.+)[=:](\d+\.?\d*)[-,:](\d+\.?\d*)", text)
    if found is None:
        raise argparse.ArgumentTypeError(f"write {text!r} like alpha=8-13")
    return found[1], (float(found[2]), float(found[3]))


def _add_study(commands: Any, output: Any) -> argparse.ArgumentParser:
    about = "run a method on every group of a table; run it again to resume"
    study = commands.add_parser(
        "study",
        parents=[output],
        help=about,
        description=about,
        argument_default=argparse.SUPPRESS,
    )
    add = study.add_argument
    add("method", choices=METHODS, metavar="METHOD", help=", ".join(METHODS))
    add("table", metavar="TABLE", help="CSV, TSV or XLSX with group, role and file")
    add("--conditions", nargs="+", help="the conditions to use")
    add(
        "--bands",
        nargs="+",
        type=_band,
        metavar="NAME=LOW-HIGH",
        help="frequency bands in Hz, such as alpha=8-13; each is fitted on its own",
    )
    add("--filters", help="each group's 'own' spatial filters, or ones 'shared' by all")
    add("--n-permutations", type=int, help="permutations for each p-value")
    add(
        "--rng",
        type=int,
        help="seed of the permutations; if not given, 0, so that a study repeats "
        "exactly",
    )
    add("--n-jobs", type=int, help="number of workers; -1 is all")
    _add_selection(study)
    return study


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    import matplotlib

    matplotlib.use("agg")
    options = vars(_parser().parse_args(argv))
    commands: dict[str, Any] = {"run": _run, "study": _study, "demo": _demo}
    command = commands[options.pop("command")]
    try:
        with mne.use_log_level("warning" if options.pop("quiet") else "info"):
            command(**options)
    except (*USER_ERRORS, ImportError) as error:
        print(f"mne-hyperscan: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _run(
    method: str, files: list[str], out: Path, overwrite: bool, **params: Any
) -> None:
    _read_selection(params)
    _check_folder(out, overwrite, [*files, params.get("mask", "")])
    xdf = {key: params.pop(key) for key in _XDF_OPTIONS if key in params}
    insts = _entries(files, params.pop("bids", False), xdf)
    _analyse(insts, method, params, out)


def _confounds(word: str) -> list[Any]:
    """Take a word for a file if there is one, and else for channels."""
    path = Path(word).expanduser()
    if not (path.suffix and path.exists()):
        return [name for name in word.split(",") if name]
    if path.name.lower().endswith(("annot.fif", "annot.fif.gz", ".csv", ".txt")):
        return [mne.read_annotations(path)]
    return [path]


def _read_selection(params: dict[str, Any]) -> None:
    if "picks" in params:
        params["picks"] = [w for word in params["picks"] for w in word.split(",") if w]
        if len(params["picks"]) == 1:  # MNE takes "data" and "all" only on their own
            params["picks"] = params["picks"][0]
    if "confounds" in params:
        params["confounds"] = [c for w in params["confounds"] for c in _confounds(w)]


def _study(method: str, table: str, out: Path, overwrite: bool, **params: Any) -> None:
    _read_selection(params)
    if "bands" in params:
        if len(dict(params["bands"])) < len(params["bands"]):
            raise ValueError("--bands has one name twice. Give each band its own.")
        params["bands"] = dict(params["bands"])
    paths = [out / name for name in ("report.html", "result-hs.h5", "scores.csv")]
    if Path(table).expanduser().resolve() in [path.resolve() for path in paths]:
        raise FileExistsError(f"{table} is an input. Use another --out.")
    # A study's own folder may be written again: that is how it resumes.
    if not (overwrite or (out / FITS).is_dir()):
        for path in filter(Path.exists, paths):
            raise FileExistsError(f"{path} exists. Use --overwrite, or another --out.")
    study = run_study(table, method, out=out, **params)
    study.save(paths[1], overwrite=True)
    study.write_table(paths[2], overwrite=True)
    with mne.use_log_level("warning"):
        report = mne.Report(title=f"Study: {method}")
        study.add_to_report(report)
        report.save(paths[0], open_browser=False, overwrite=True)
    print(f"\n{study.summary()}\n\nWrote {', '.join(map(str, paths))}")


def _entries(files: list[str], is_bids: bool, xdf: dict[str, Any]) -> Insts:
    """Give an entry for each file, or for each stream of an XDF file."""
    entries = [_bids_path(f) if is_bids and not is_xdf(f) else f for f in files]
    if not any(map(is_xdf, files)):
        if xdf:
            raise ValueError(f"--{next(iter(xdf))} needs an XDF file.")
        return entries
    if len(files) == 1:
        streams = read_xdf(files[0], **xdf)
        if len(streams) < 2:
            raise ValueError(
                f"{files[0]} gives one stream, {next(iter(streams))}, but a method "
                "needs two or more. Choose them with --streams."
            )
        return streams
    named: dict[str, Any] = {}
    for number, (file, entry) in enumerate(zip(files, entries, strict=True), 1):
        own = read_xdf(file, **xdf) if is_xdf(file) else {Path(file).name: entry}
        named |= {f"File {number}: {name}": inst for name, inst in own.items()}
    return named


def _bids_path(file: str) -> Any:
    try:
        from mne_bids import get_bids_path_from_fname
    except ImportError as error:
        raise ImportError("--bids needs mne-bids: pip install mne-bids") from error
    if is_image(file):
        return file
    try:
        return get_bids_path_from_fname(Path(file).expanduser().absolute())
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"{file} is not named as BIDS asks ({error}). Leave out --bids."
        ) from error


def _demo(out: Path, overwrite: bool, rng: int) -> None:
    _check_folder(out, overwrite, [])
    print("Simulating 8 minutes of two people at -15 dB; the leader changes twice.")
    dyad = simulation.simulate_dyad(
        lag=(0.3, -0.4, 0.2), regions=("left motor", "right temporal"), rng=rng
    )
    insts = dict(zip(("Person A", "Person B"), dyad.insts, strict=True))
    params = {"fmin": 8, "fmax": 30, "n_components": 2}
    result: Any = _analyse(insts, "nlcca", params, out)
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


def _earlier_output(out: Path) -> list[Path]:
    return sorted(path for path in out.glob("*") if _OUTPUT.fullmatch(path.name))


def _check_folder(out: Path, overwrite: bool, inputs: list[str]) -> None:
    """Fail now, rather than after a long fit, if the output cannot go here."""
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"--out must be a folder, but {out} is a file.")
    for path in _earlier_output(out):
        if path.resolve() in [Path(file).expanduser().resolve() for file in inputs]:
            raise FileExistsError(f"{path} is an input. Use another --out.")
        if not overwrite:
            raise FileExistsError(f"{path} exists. Use --overwrite, or another --out.")


def _fit(insts: Insts, method: str, params: dict[str, Any]) -> ComponentResult:
    test = {key: params.pop(key) for key in _TEST_OPTIONS if key in params}
    if n_permutations := test.pop("n_permutations", 0):
        return permutation_test(
            insts, method, n_permutations=n_permutations, **test, **params
        )
    if "surrogate" in test:
        raise ValueError("--surrogate needs --n-permutations.")
    if "rng" in test and "rng" in with_defaults(method, {}):
        params["rng"] = test.pop("rng")
    for key in test:
        option = key.replace("_", "-")
        warn(f"--{option} has no effect on {method} without --n-permutations.")
    return correlated_components(insts, method, **params)


def _analyse(
    insts: Insts, method: str, params: dict[str, Any], out: Path
) -> ComponentResult:
    result = _fit(insts, method, params)
    patterns = [
        f"recording{number}{'.nii.gz' if is_image(pattern) else '-ave.fif'}"
        for number, pattern in enumerate(result.patterns, 1)
    ]
    paths = [out / name for name in ("report.html", "result-hs.h5", *patterns)]
    report_path, result_path, *pattern_paths = paths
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
    for stale in set(_earlier_output(out)) - set(paths):  # a folder holds one run
        stale.unlink()
    print(f"\n{result.summary()}\n\nWrote {', '.join(map(str, paths))}")
    return result
