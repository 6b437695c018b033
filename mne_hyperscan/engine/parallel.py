"""Run many tasks on one large input, through joblib, on one machine or on Dask."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from itertools import chain
from numbers import Integral
from typing import Any, Generic, TypeVar

from .._checks import single_thread
from .._messages import logger, progress
from ..solvers.linalg import ceil_div

_MOST_RESTARTS = 2
_MOST_BATCHES = 200

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Output = TypeVar("_Output")


def check_n_jobs(n_jobs: object) -> None:
    """Raise unless the value is one that joblib takes."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all; got {n_jobs!r}."
        )


def run_tasks(
    function: Callable[[_Shared, _Task], _Output],
    shared: _Shared,
    tasks: Sequence[_Task],
    n_jobs: int | None,
    title: str,
) -> Iterator[_Output]:
    """Yield ``function(shared, task)`` for each task, in order, with a progress bar.

    ``shared`` reaches each worker once. Tasks lost with a worker are run again.
    """
    import joblib

    backend, configured = joblib.parallel.get_active_backend()
    client = getattr(backend, "client", None)
    if client is not None:
        n_jobs = n_jobs or configured or -1  # a cluster is there to be used
        if joblib.effective_n_jobs(n_jobs) > 1:
            shared = _publish(client, shared)
    n_done = 0
    with progress(None, title, len(tasks)) as bar:
        for n_restarts in range(_MOST_RESTARTS + 1):
            calls = [
                joblib.delayed(_run)(function, shared, _Sealed(task))
                for task in tasks[n_done:]
            ]
            try:
                for output in _outputs(calls, n_jobs, backend):
                    n_done += 1
                    bar.update()
                    yield output
                return
            except BrokenExecutor:  # Dask recovers by itself; local processes do not
                if n_restarts == _MOST_RESTARTS:
                    raise
                logger.info("A worker died. Running the unfinished tasks again.")


def run_in_batches(
    function: Callable[[_Shared, _Task], _Output],
    shared: _Shared,
    surrogates: Sequence[_Task],
    n_jobs: int | None,
) -> Iterator[_Output]:
    """Do as :func:`run_tasks` does, for the many short tasks of a permutation test."""
    size = ceil_div(len(surrogates), _MOST_BATCHES)
    batches = [surrogates[k : k + size] for k in range(0, len(surrogates), size)]
    each = partial(_run_batch, function)
    return chain.from_iterable(run_tasks(each, shared, batches, n_jobs, "Permutations"))


def _run_batch(
    function: Callable[[_Shared, _Task], _Output],
    shared: _Shared,
    batch: Sequence[_Task],
) -> list[_Output]:
    return [function(shared, task) for task in batch]


def _outputs(calls: list[Any], n_jobs: int | None, backend: Any) -> Iterator[Any]:
    """Yield the calls' outputs in order, as soon as the backend can hand them over."""
    import joblib

    if backend.supports_return_generator:
        yield from joblib.Parallel(n_jobs, return_as="generator")(calls)
        return
    with joblib.Parallel(n_jobs) as parallel:  # in rounds, so that the bar moves
        size = 8 * joblib.effective_n_jobs(parallel.n_jobs)
        for first in range(0, len(calls), size):
            yield from parallel(calls[first : first + size])


def _publish(client: Any, shared: Any) -> Any:
    """Send data to a Dask cluster so that it outlives any worker.

    Scattered data die with their worker. As a task's argument, they stay with the
    scheduler too.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(pickle.loads, pickle.dumps(shared, 5), pure=False)


class _Sealed(Generic[_Task]):
    """A task that Dask neither takes apart, nor takes for data to scatter."""

    def __init__(self, task: _Task) -> None:
        self.task = task


def _run(
    function: Callable[[_Shared, _Task], _Output],
    shared: _Shared,
    sealed: _Sealed[_Task],
) -> _Output:
    # One thread everywhere, so that the rounding does not depend on n_jobs.
    with single_thread():
        return function(shared, sealed.task)
