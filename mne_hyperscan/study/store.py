"""Keep finished work under a name that changes with all that it depends on."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np

from .._messages import logger
from .._typing import FilePath, Inst
from .._version import __version__
from ..engine.parallel import run_tasks
from ..io.files import as_path, is_bids_path, is_image
from ..results import storage
from ..results.result import read_result

#: The folder within ``out`` that holds the finished work.
FITS = "fits"

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Output = TypeVar("_Output")


def digest(value: object) -> str:
    """Sum up settings, files and MNE objects, such that any change shows."""
    return hashlib.sha256(repr(_marks(value)).encode()).hexdigest()[:32]


def _marks(value: object) -> object:
    if isinstance(value, Mapping):
        return [(str(name), _marks(item)) for name, item in value.items()]
    if isinstance(value, list | tuple):
        return [_marks(item) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            return _marks(value.tolist())
        return value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
    if isinstance(value, os.PathLike) or isinstance(value, str) and is_image(value):
        return _file_marks(value)
    if isinstance(value, mne.Annotations):
        times = [value.onset, value.duration, value.orig_time]
        return _marks([*times, value.description, value.ch_names])
    if isinstance(value, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        return _marks(_contents(value))
    if is_image(value):
        return _marks([np.asarray(value.dataobj), value.affine, str(value.header)])
    if isinstance(value, np.random.Generator):
        return _marks(value.bit_generator.state)
    return repr(value)


def _contents(inst: Inst) -> list[object]:
    info = inst.info
    parts = [info["chs"], info["bads"], info["description"], inst.times[0]]
    parts += [info[name] for name in ("sfreq", "lowpass", "highpass", "meas_date")]
    parts += [[(proj["desc"], proj["active"]) for proj in info["projs"]]]
    if isinstance(inst, mne.io.BaseRaw):
        starts = range(0, inst.n_times, 2**15)
        data = [_marks(inst.get_data(start=k, stop=k + 2**15)) for k in starts]
        return [*parts, inst.first_samp, inst.annotations, data]
    if isinstance(inst, mne.BaseEpochs):
        data = (inst if inst.preload else inst.copy()).get_data(verbose="error")
        return [*parts, inst.events, inst.event_id, inst.drop_log, data]
    return [*parts, inst.data]


def _file_marks(source: FilePath) -> list[object]:
    """Give the size and date of a file, and of those that hold its data or marks."""
    path = as_path(source)
    stem = path.name.partition(".")[0]
    kin = [f"{stem}.", f"{stem}-"]  # the second for a FIF file's later parts
    if is_bids_path(source):
        kin.append(stem.rpartition("_")[0])
    files = [file for file in path.parent.iterdir() if file.name.startswith(tuple(kin))]
    if path.is_dir():
        files += path.rglob("*")
    elif path.suffix == ".hdr":  # NIRx keeps a recording in a whole folder
        files = list(path.parent.iterdir())
    facts = [(file.name, file.stat()) for file in sorted(files) if file.is_file()]
    sizes = [(name, stat.st_size, stat.st_mtime_ns) for name, stat in facts]
    return [path.name, is_bids_path(source), sizes]


class Store:
    """Runs tasks, except those whose output a folder already holds."""

    def __init__(self, out: str | os.PathLike[str] | None, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        self.folder = None if out is None else Path(out).expanduser() / FITS
        if self.folder is not None:
            if self.folder.parent.is_file():
                raise NotADirectoryError(f"out must be a folder, but {out} is a file.")
            self.folder.mkdir(parents=True, exist_ok=True)

    def run(
        self,
        function: Callable[[_Shared, _Task], list[_Output | Exception]],
        shared: _Shared,
        tasks: Sequence[_Task],
        causes: Sequence[object],
        restore: Callable[[list[object]], _Output],
        title: str,
    ) -> list[list[_Output | Exception]]:
        """Give each task's outputs, which are tuples or errors.

        ``causes`` determine them, and ``restore`` rebuilds one from a stored list.
        """
        paths: dict[int, Path] = {}
        outputs: dict[int, list[_Output | Exception]] = {}
        for k, cause in enumerate(causes if self.folder else ()):
            paths[k] = Path(
                self.folder or "", f"{digest([__version__, title, cause])}.h5"
            )
            if paths[k].exists():
                with suppress(ValueError):  # a damaged file is made again
                    outputs[k] = list(map(restore, read_result(paths[k])))
        if outputs:
            logger.info(f"{title}: {len(outputs)} of {len(tasks)} were done already.")
        left = [k for k in range(len(tasks)) if k not in outputs]
        with mne.use_log_level(logger.level):  # threads may restore it out of turn
            todo, quiet = [tasks[k] for k in left], partial(_quietly, function)
            done = run_tasks(quiet, shared, todo, self._n_jobs, title)
            for k, output in zip(left, done, strict=True):
                outputs[k] = output
                # A failure may pass, as when a disk was away, so it is tried again.
                if k in paths and not any(isinstance(x, Exception) for x in output):
                    storage.write(output, paths[k], overwrite=True)
        return [outputs[k] for k in range(len(tasks))]


def _quietly(
    function: Callable[[_Shared, _Task], _Output], shared: _Shared, task: _Task
) -> _Output:
    with mne.use_log_level("error"):  # the caller repeats any warning, once
        return function(shared, task)
