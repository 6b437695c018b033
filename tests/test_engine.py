"""One engine: the fit, its surrogates and its stored summaries must all agree."""

import mne
import numpy as np
import pytest
from helpers import SETTINGS, as_raw, coupled, dyad, statistic, unchanged, validation
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import mne_hyperscan as hs
from mne_hyperscan.engine.method import METHODS
from mne_hyperscan.engine.surrogates import draw_surrogates
from mne_hyperscan.methods.fitting import analyse
from mne_hyperscan.solvers.moments import Moments

# Of four channels, one can well hold most of a source.
pytestmark = pytest.mark.filterwarnings("ignore:C. is flagged 'channel'")


def prepare(method, insts, **params):
    return validation(method, insts, **SETTINGS.get(method, {}) | params)


@pytest.fixture(
    scope="module",
    params=[(method, fmax) for method in METHODS for fmax in (None, 12)],
    ids=str,
)
def fitted(request):
    method, fmax = request.param
    insts = dyad(method, as_epochs=False)
    folds, dataset = prepare(method, insts, fmax=fmax, n_components=2, cv=4)
    return insts, folds.summary, analyse(folds, dataset)


def test_identity_surrogate_gives_the_fits_own_score(fitted):
    _, summary, result = fitted
    if isinstance(result, hs.DKCCAResult):  # their test is of the whole map
        remade = summary.permuted_maps(result.reg)(np.arange(result.n_epochs))
        assert_allclose(remade, np.abs(result.correlogram), atol=1e-5)
    else:
        identity = statistic(summary.for_surrogates(), unchanged)
        assert_allclose(identity, result.cv_correlations, atol=2e-4)


@pytest.mark.filterwarnings("ignore:.*(confounds of|so slowly)")
@pytest.mark.parametrize("method", ["cca", "corrca", "gfa", "kcca", "tkcca"])
def test_surrogates_of_slow_data_fit_the_confounds_in_each_fold_too(method):
    rng = np.random.default_rng(0)
    info = mne.create_info(4, 2.0, "hbo")
    noise = gaussian_filter1d(rng.standard_normal((2, 4, 800)), 4)
    raws = [mne.io.RawArray(1e-6 * x, info) for x in noise]
    task = mne.Annotations(np.arange(10, 380, 31.0), 12, "task")
    params = {"confounds": task, "n_components": 1} | (
        {"max_lag": 1} if method == "tkcca" else {}
    )
    folds, dataset = prepare(method, raws, **params)
    null = folds.each(lambda summary: summary.for_surrogates().under(unchanged))
    found = analyse(folds, dataset).cv_correlations
    assert_allclose(null.statistic(), found, atol=1e-3)
    assert abs(statistic(folds.summary) - found) > 5e-3  # one fit for all folds differs


def test_fast_scores_equal_the_correlation_of_the_variates(fitted):
    _, summary, result = fitted
    assert_allclose(statistic(summary), result.cv_correlations, atol=1e-6)


def test_tallies_give_the_folds_back(fitted):
    result = fitted[2]
    table = result.get_scores("fold")
    assert list(table) == ["component", "fold", "r", "ci_low", "ci_high", "duration"]
    middle = np.tanh(np.arctanh(table[["ci_low", "ci_high"]]).mean(axis=1))
    assert_allclose(middle, result.fold_correlations.T.ravel(), atol=1e-4)
    assert_allclose(table["duration"].sum(), 2 * 40, atol=1)
    assert_array_equal(result.get_scores()[["ci_low", "ci_high"]], result.cv_interval)
    people = result.get_scores("person")["r"].to_numpy().reshape(2, 2)
    assert_allclose(people.T, [result.cv_correlations] * 2, atol=0.02)


def test_held_out_sources_have_the_final_fits_signs(fitted):
    insts, _, result = fitted
    pairs = zip(
        result.get_sources(insts, held_out=True), result.get_sources(insts), strict=True
    )
    for held_out, final in pairs:
        assert type(held_out) is type(final)
        x, y = (source.get_data("C0").ravel() for source in (held_out, final))
        assert not np.allclose(x, y, atol=0)
        assert (
            min(
                np.corrcoef(*q)[0, 1]
                for q in zip(np.split(x, 4), np.split(y, 4), strict=True)
            )
            > 0.3
        )


@pytest.mark.parametrize("method", ["cca", "kcca", "gfa", "tkcca"])
def test_held_out_sources_correlate_as_the_folds_do(method):
    raws = coupled(strength=0.2, n_times=2000, n_channels=4)
    result = getattr(hs, method)(raws, n_components=1, **SETTINGS.get(method, {}))
    x, y = (own.get_data()[0] for own in result.get_sources(raws, held_out=True))
    found = [
        np.corrcoef(*q)[0, 1] for q in zip(np.split(x, 5), np.split(y, 5), strict=True)
    ]
    assert_allclose(
        found, result.fold_correlations[:, 0], atol=0.02 if method == "tkcca" else 1e-5
    )


@pytest.mark.parametrize("fmax", [None, 12])
@pytest.mark.parametrize("method", ["cca", "bcorrca", "gfa", "kcca"])
def test_looked_up_shifts_equal_computed_ones(method, fmax):
    raws = coupled(n_times=15011, n_channels=4)
    raws[0].annotations.append(3, 1, "BAD")
    summary = prepare(method, raws, fmax=fmax, cv=3)[0].summary.for_surrogates()
    shifts = draw_surrogates(summary, "shift", 2, np.random.default_rng(0))[1]
    tabulated = summary.prepared_for(shifts)
    assert sum(ring.table is not None for ring in tabulated.rotations.rings) >= 3
    for shift in shifts:
        fast, plain = (statistic(p, shift) for p in (tabulated, summary))
        assert_allclose(fast, plain, atol=1e-4)


@pytest.mark.parametrize("method", ["cca", "gfa"])
def test_decimated_surrogates_of_long_recordings_match_the_fit(method):
    summary = prepare(
        method, coupled(n_times=100_000, n_channels=4), fmax=12, n_components=1
    )[0].summary
    null = summary.for_surrogates()
    assert null.decim == 3
    found = statistic(null, unchanged)
    assert_allclose(found, statistic(summary), atol=1e-3)


@pytest.mark.parametrize("method", ["cca", "corrca"])
def test_margins_taken_out_equal_margins_gathered(method):
    raws = [as_raw(raw.get_data().cumsum(axis=1) + 1) for raw in coupled()]
    raws[0].set_annotations(mne.Annotations([11, 30], [2, 0], ["BAD", "EDGE"]))
    (fit, dataset) = prepare(method, raws, fmin=0.5)
    summary = fit.summary
    folds, chunks = summary.folds, dataset.chunks(summary.spaces.bases)
    plain = Moments.collect(chunks, folds.layout, summary.solver.product)
    assert len(plain.scatter) == 15
    for _, train, test, _ in folds.inner((1,)):
        for subset in (train, test):
            assert_allclose(
                summary.moments.covariance(subset), plain.covariance(subset), atol=1e-8
            )
