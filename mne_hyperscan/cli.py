"""The ``mne-hyperscan`` command."""

from __future__ import annotations

import argparse
import inspect
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import mne
import numpy as np

import mne_hyperscan as hs

from ._keywords import KEYWORDS, meanings
from ._messages import USER_ERRORS, warn
from ._typing import Entry, Insts, Params, Source
from .engine.method import METHODS
from .io.files import is_image, is_xdf
from .methods.scan import Scan
from .results.result import Result
from .study.store import FITS

#: What ``run`` and ``study`` can do.
_ANALYSES = ("scan", *METHODS)
_TEST_OPTIONS = ("n_permutations", "surrogate", "stop_early", "rng", "n_jobs")
_XDF_OPTIONS = ("streams", "sfreq")
# Every file that either command may write.
_OUTPUT = re.compile(
    r"report\.html|result-hs\.h5|demo\.png|recording[1-9]\d*(-ave\.fif|\.nii\.gz)"
)


def _explain(name: str) -> str:
    """Say which methods take a keyword, and its meaning and default in each."""
    functions = {method: getattr(hs, method) for method in _ANALYSES}
    parts = []
    for (text, default), methods in meanings(name, functions).items():
        if default is not None:
            text += f" (default: {default})"
        if len(methods) < len(_ANALYSES):
            text = f"{', '.join(methods)}: {text}"
        parts.append(text)
    return ". ".join(parts)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-hyperscan",
        description="Find coupled components in recordings, and write a report.",
    )
    parser.add_argument("--version", action="version", version=hs.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, about: str) -> argparse.ArgumentParser:
        # An option that is not given is not passed on, so the function's default holds.
        command = commands.add_parser(
            name, help=about, description=about, argument_default=argparse.SUPPRESS
        )
        add = command.add_argument
        add("--out", type=Path, required=True, metavar="DIR", help="folder to write to")
        add("--overwrite", action="store_true", help="replace its files")
        add("--quiet", action="store_true", help="print only the table")
        command.set_defaults(overwrite=False, quiet=False)
        return command

    demo = add_command(
        "demo", "run nlcca on a simulated 306-channel dyad whose leader changes"
    )
    demo.add_argument("--rng", type=int, default=0, help="seed of the simulation")
    run = add_command(
        "run", "run a method on two or more files, or on the streams of an XDF file"
    )
    study = add_command(
        "study", "run a method on every group of a table; run it again to resume"
    )
    for command, add_options in ((run, _add_run_options), (study, _add_study_options)):
        command.add_argument(
            "method", choices=_ANALYSES, metavar="METHOD", help=", ".join(_ANALYSES)
        )
        add_options(command)
        for name, row in KEYWORDS.items():
            if row.parse:
                flag = f"--{name.replace('_', '-')}"
                command.add_argument(flag, type=row.parse, help=_explain(name))
        command.add_argument("--cross", action="store_true", help=_explain("cross"))
    return parser


def _add_run_options(run: argparse.ArgumentParser) -> None:
    run.add_argument("files", nargs="+", metavar="FILE", help="one per person, or XDF")
    run.add_argument(
        "--bids", action="store_true", help="read the files with their BIDS sidecars"
    )
    _add_selection(run)
    run.add_argument(
        "--rng",
        type=int,
        help=f"{KEYWORDS['rng'].help_in['permutation_test']}. Without --n-permutations "
        f"it seeds the method instead. {_explain('rng')}",
    )
    xdf = run.add_argument_group("XDF files")
    xdf.add_argument("--streams", nargs="+", help="names, types or numbers of streams")
    xdf.add_argument("--sfreq", type=float, help="rate to resample them to, in Hz")
    test = run.add_argument_group("testing against chance")
    test.add_argument(
        "--n-permutations",
        type=int,
        help="number of surrogates: copies of the data with the coupling destroyed. "
        "If not given, scan takes 999, and other methods are not tested",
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
    test.add_argument("--n-jobs", type=int, help=KEYWORDS["n_jobs"].help)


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


def _parse_band(text: str) -> tuple[str, tuple[float, float]]:
    found = re.fullmatch(r"(.+)[=:](\d+\.?\d*)[-,:](\d+\.?\d*)", text)
    if found is None:
        raise argparse.ArgumentTypeError(f"write {text!r} like alpha=8-13")
    return found[1], (float(found[2]), float(found[3]))


def _add_study_options(study: argparse.ArgumentParser) -> None:
    add = study.add_argument
    add("table", metavar="TABLE", help="CSV, TSV or XLSX with group, role and file")
    add("--conditions", nargs="+", help="the conditions to use")
    add(
        "--bands",
        nargs="+",
        type=_parse_band,
        metavar="NAME=LOW-HIGH",
        help="frequency bands in Hz, such as alpha=8-13; each is fitted on its own",
    )
    add("--filters", help="each group's 'own' spatial filters, or ones 'shared' by all")
    add("--n-permutations", type=int, help="permutations for each p-value")
    add("--rng", type=int, help=KEYWORDS["rng"].help_in["run_study"])
    add("--n-jobs", type=int, help=KEYWORDS["n_jobs"].help)
    _add_selection(study)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    import matplotlib

    matplotlib.use("agg")
    options = vars(_parser().parse_args(argv))
    commands: dict[str, Callable[..., None]] = {
        "run": _run,
        "study": _study,
        "demo": _demo,
    }
    command = commands[options.pop("command")]
    try:
        with mne.use_log_level("warning" if options.pop("quiet") else "info"):
            command(**_read_selection(options))
    except (*USER_ERRORS, ImportError) as error:
        print(f"mne-hyperscan: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _run(
    method: str, files: list[str], out: Path, overwrite: bool, **params: Any
) -> None:
    _check_folder(out, overwrite, [*files, params.get("mask", "")])
    xdf = {key: params.pop(key) for key in _XDF_OPTIONS if key in params}
    insts = _entries(files, params.pop("bids", False), xdf)
    _analyse(insts, method, params, out)


def _read_confound(word: str) -> Sequence[str | Path | mne.Annotations]:
    """Take a word for a file if there is one, and else for channels."""
    path = Path(word).expanduser()
    if not (path.suffix and path.exists()):
        return [name for name in word.split(",") if name]
    if path.name.lower().endswith(("annot.fif", "annot.fif.gz", ".csv", ".txt")):
        return [mne.read_annotations(path)]
    return [path]


def _read_selection(params: Params) -> Params:
    """Turn the words of --picks and --confounds into keywords' values."""
    if "picks" in params:
        picks = [name for word in params["picks"] for name in word.split(",") if name]
        # MNE takes "data" and "all" only on their own.
        params["picks"] = picks[0] if len(picks) == 1 else picks
    if "confounds" in params:
        words = params["confounds"]
        params["confounds"] = [item for word in words for item in _read_confound(word)]
    return params


def _study(method: str, table: str, out: Path, overwrite: bool, **params: Any) -> None:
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
    study = hs.run_study(table, method, out=out, **params)
    study.save(paths[1], overwrite=True)
    study.write_table(paths[2], overwrite=True)
    _write_report(study, f"Study: {method}", paths)


def _write_report(result: Result, title: str, paths: list[Path]) -> None:
    """Write the report to the first path, and print a summary and all the paths."""
    with mne.use_log_level("warning"):
        report = mne.Report(title=title)
        result.add_to_report(report)
        report.save(paths[0], open_browser=False, overwrite=True)
    print(f"\n{result.summary()}\n\nWrote {', '.join(map(str, paths))}")


def _entries(files: list[str], is_bids: bool, xdf: Params) -> Insts:
    """Give an entry for each file, or for each stream of an XDF file."""
    entries = [_bids_path(f) if is_bids and not is_xdf(f) else f for f in files]
    if not any(map(is_xdf, files)):
        if xdf:
            raise ValueError(f"--{next(iter(xdf))} needs an XDF file.")
        return entries
    if len(files) == 1:
        streams = hs.read_xdf(files[0], **xdf)
        if len(streams) < 2:
            raise ValueError(
                f"{files[0]} gives one stream, {next(iter(streams))}, but a method "
                "needs two or more. Choose them with --streams."
            )
        return streams
    named: dict[str, Entry] = {}
    for number, (file, entry) in enumerate(zip(files, entries, strict=True), 1):
        streams = hs.read_xdf(file, **xdf) if is_xdf(file) else {Path(file).name: entry}
        named |= {f"File {number}: {name}": inst for name, inst in streams.items()}
    return named


def _bids_path(file: str) -> Source:
    """Give a file as a BIDSPath, so that its sidecars are read with it."""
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
    import matplotlib.pyplot as plt

    _check_folder(out, overwrite, [])
    print("Simulating 8 minutes of two people at -15 dB; the leader changes twice.")
    dyad = hs.simulation.simulate_dyad(
        lag=(0.3, -0.4, 0.2), regions=("left motor", "right temporal"), rng=rng
    )
    insts = dict(zip(("Person A", "Person B"), dyad.insts, strict=True))
    params = {"fmin": 8, "fmax": 30, "n_components": 2}
    result = cast(hs.NLCCAResult, _analyse(insts, "nlcca", params, out))
    figure = plt.figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.05, 1)).flat
    result.plot_patterns(0, axes=left.subplots(2, 2), show=False)
    result.plot_lags(0, axes=right.subplots(), show=False)
    figure.savefig(out / "demo.png", dpi=110)
    cosine = dyad.pattern_cosines(result.patterns)[:, 0, 0].min()
    errors = np.abs(result.window_lags[0] - dyad.lag_at(result.window_times))
    print(
        f"\nOne source was planted. C0 matches its pattern with cosine {cosine:.3f}, "
        f"and {np.mean(errors <= 0.1):.0%} of the lags are within 100 ms. See "
        f"{out / 'demo.png'}."
    )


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


def _fit(insts: Insts, method: str, params: Params) -> hs.ComponentResult:
    """Fit a method, and test it against chance if the options ask for that."""
    test = {key: params.pop(key) for key in _TEST_OPTIONS if key in params}
    if n_permutations := test.pop("n_permutations", 0):
        return hs.permutation_test(
            insts, method, n_permutations=n_permutations, **test, **params
        )
    if "surrogate" in test:
        raise ValueError("--surrogate needs --n-permutations.")
    if "rng" in test and "rng" in inspect.signature(getattr(hs, method)).parameters:
        params["rng"] = test.pop("rng")
    for key in test:
        option = key.replace("_", "-")
        warn(f"--{option} has no effect on {method} without --n-permutations.")
    return hs.correlated_components(insts, method, **params)


def _scan(insts: Insts, params: Params) -> hs.ScanResult:
    """Scan, after a check that names a missing or unknown option."""
    params = {"fmin": None, "fmax": None} | params
    Scan.of(params)
    return hs.scan(insts, **params)


def _analyse(
    insts: Insts, method: str, params: Params, out: Path
) -> hs.ComponentResult | hs.ScanResult:
    """Run a method, and write its result, patterns and report to a folder."""
    result = _scan(insts, params) if method == "scan" else _fit(insts, method, params)
    patterns = [
        f"recording{number}{'.nii.gz' if is_image(pattern) else '-ave.fif'}"
        for number, pattern in enumerate(result.patterns, 1)
    ]
    paths = [out / name for name in ("report.html", "result-hs.h5", *patterns)]
    out.mkdir(parents=True, exist_ok=True)
    result.save(paths[1], overwrite=True)
    with mne.use_log_level("warning"):
        for pattern, path in zip(result.patterns, paths[2:], strict=True):
            if is_image(pattern):
                pattern.to_filename(path)
            else:
                pattern.save(path, overwrite=True)
    title = "Scan" if method == "scan" else f"Coupled components: {method}"
    _write_report(result, title, paths)
    for stale in set(_earlier_output(out)) - set(paths):  # a folder holds one run
        stale.unlink()
    return result
