"""Run many tasks on one large input, through joblib, on one machine or on Dask."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from numbers import Integral
from typing import Any

from .._checks import single_thread
from .._messages import logger, progress

_MOST_RESTARTS = 2


def check_n_jobs(n_jobs: object) -> None:
    """Raise unless the value is one that joblib takes."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all; got {n_jobs!r}."
        )


def run_tasks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Sequence[Any],
    n_jobs: int | None,
    title: str,
) -> Iterator[Any]:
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
            # In a tuple, a task is never taken by Dask for data to scatter.
            calls = [
                joblib.delayed(_run)(function, shared, (t,)) for t in tasks[n_done:]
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


def _run(function: Callable[[Any, Any], Any], shared: Any, task: tuple[Any]) -> Any:
    # One thread everywhere, so that the rounding does not depend on n_jobs.
    with single_thread():
        return function(shared, *task)
