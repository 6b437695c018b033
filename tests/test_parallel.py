"""The same answer on any number of workers, on Dask, and when a worker dies."""

import os
import pickle
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import assert_equal_results, coupled
from numpy.testing import assert_array_equal

import mne_hyperscan as hs
from mne_hyperscan.engine import parallel
from mne_hyperscan.engine.parallel import run_tasks

distributed = pytest.importorskip("distributed")

# Killing a worker leaves sockets for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnraisableExceptionWarning"
)


def null(method="nlcca", **kwargs):
    return hs.permutation_test(
        coupled(), method, n_permutations=12, cv=None, rng=3, **kwargs
    ).null_distribution


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["loky", "dask"])
def backend(request):
    if request.param == "dask":
        request.getfixturevalue("client").wait_for_workers(2)
    return request.param


def test_any_number_of_workers(backend):
    for method in ("cca", "nlcca"):
        expected = null(method)
        for n_jobs in (None, 1, 2, -1):
            with joblib.parallel_config(backend):
                assert_array_equal(null(method, n_jobs=n_jobs), expected)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["multiprocessing", "threading", "sequential"])
def test_other_backends(name):
    expected = null("cca")
    with joblib.parallel_config(name):
        for n_jobs in (None, 2):
            assert_array_equal(null("cca", n_jobs=n_jobs), expected)
        assert list(run_tasks(pow, 2, range(40), 2, "")) == [2**k for k in range(40)]


def test_cohort(backend):
    raws = coupled(n_people=3)
    expected = hs.fit_pairs(raws, "nlcca", fmax=30, cv=None)
    with joblib.parallel_config(backend):
        found = hs.fit_pairs(raws, "nlcca", fmax=30, cv=None, n_jobs=2)
    assert_equal_results(found, expected)


def test_work_is_spread(backend):
    def process(shared, task):
        time.sleep(0.15)
        return os.getpid()

    with joblib.parallel_config(backend):
        pids = set(
            run_tasks(process, None, range(16), 2 if backend == "loky" else None, "")
        )
    assert len(pids - {os.getpid()}) == 2


def test_dask_gets_the_data_once(client):
    class Counted:
        n_sent = 0

        def __reduce__(self):
            Counted.n_sent += 1
            return pickle.loads, (pickle.dumps(np.arange(10**5)),)

    with joblib.parallel_config("dask"):
        values = list(
            run_tasks(lambda data, k: data[k], Counted(), range(30), None, "")
        )
    assert values == list(range(30))
    assert Counted.n_sent == 1


def test_killing_a_worker_changes_nothing(backend, tmp_path, monkeypatch):
    expected, caller, folder = null(), os.getpid(), str(tmp_path)

    def dying(function, shared, surrogates):
        Path(folder, f"call-{time.monotonic_ns()}").touch()
        if len(os.listdir(folder)) >= 4 and os.getpid() != caller:
            try:
                Path(folder, "killed").touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                pass
        return [function(shared, surrogate) for surrogate in surrogates]

    monkeypatch.setattr(parallel, "_run_batch", dying)
    with joblib.parallel_config(backend):
        assert_array_equal(null(n_jobs=2), expected)
    assert (tmp_path / "killed").exists()
