"""Slow coupling, who leads, and the paper's own algorithm."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import as_raw, cosine, cut, lagged, rhythm, statistic, summarise, unchanged
from numpy.testing import assert_allclose

import mne_hyperscan as hs
from mne_hyperscan.engine.surrogates import draw_surrogates
from mne_hyperscan.solvers.nlcca.sources import Components


def by_trial(seed=0, is_coupled=True):
    """Give 60 epochs whose sources' power is constant within each, and the patterns."""
    rng = np.random.default_rng(seed)
    gains = np.exp(0.5 * rng.standard_normal((2, 60)))
    gains[1] = gains[1 - is_coupled]
    patterns = rng.standard_normal((2, 8, 1))
    data = patterns * (gains.repeat(200, axis=1) * rhythm(rng, (2, 12000)))[:, None]
    raws = [as_raw(x) for x in data + rhythm(rng, (2, 8, 12000))]
    return [cut(raw, np.arange(0, 12000, 200), 200) for raw in raws], patterns


def test_power_shared_by_trial_needs_another_timescale():
    insts, patterns = by_trial()
    usual = [hs.nlcca(by_trial(seed)[0], max_lag=0.2) for seed in range(8)]
    assert abs(np.mean([result.cv_correlations[0] for result in usual])) < 0.1
    assert "slower ones are ignored" in usual[0].summary()
    for timescale, least in (("between", 0.85), ("all", 0.6)):
        result = hs.nlcca(insts, max_lag=0.2, timescale=timescale)
        assert result.cv_correlations[0] > least
        assert min(map(cosine, (p.data for p in result.patterns), patterns)) > 0.95
        with pytest.warns(RuntimeWarning, match="has seen"):
            assert result.score(insts)[0] > least


def by_block(seed):
    """Give two Raws whose first source doubles every other 20 s, among 23 restless."""
    rng, n = np.random.default_rng(seed), 16000
    raws = []
    for _ in range(2):
        gains = np.exp(0.7 * rng.standard_normal((24, n // 100))).repeat(100, axis=1)
        gains[0] = 1 + np.arange(n) // 2000 % 2
        gains[0] *= np.exp(0.3 * rng.standard_normal(n // 100)).repeat(100)
        sources = gains * rhythm(rng, (24, n))
        raws.append(as_raw(rng.standard_normal((24, 24)) @ sources))
    return raws


@pytest.mark.filterwarnings("ignore:The recordings change so slowly")
def test_few_blocks_are_not_matched_by_restless_sources():
    fits = [hs.nlcca(by_block(seed), timescale="between") for seed in range(4)]
    assert np.mean([fit.cv_correlations[0] for fit in fits]) > 0.7


def test_strangers_share_no_slow_power():
    scores = [
        hs.nlcca(by_trial(seed, False)[0], timescale="between", cv=3).cv_correlations[0]
        for seed in range(8)
    ]
    assert abs(np.mean(scores)) < 0.15


@pytest.mark.parametrize(
    "params", [{"timescale": "between"}, {"algorithm": "paper"}], ids=str
)
def test_identity_surrogate(params):
    summary = summarise("nlcca", by_trial()[0], cv=2, **params)
    identity = statistic(summary.for_surrogates(), unchanged)
    assert_allclose(identity, statistic(summary), atol=1e-4)


def test_a_leader_is_named_only_where_there_is_one():
    raws, _ = lagged(lags=(0.3, 0, -0.3, 0.3), duration=240)
    raws[1][:, 18000:] = lagged(duration=240)[0][1].get_data()[:, :6000]  # uncoupled
    result = hs.nlcca(raws)
    table = result.get_lead()
    assert list(table) == [
        "component",
        "start",
        "stop",
        "lag",
        "ci_low",
        "ci_high",
        "leader",
    ]
    for time, lag, leader in [
        (30, 0.3, "first"),
        (90, 0, "neither"),
        (150, -0.3, "second"),
        (215, 0, "neither"),
    ]:
        (row,) = table.query(f"start <= {time} < stop").itertuples()
        assert row.leader == leader
        assert row.ci_low < lag < row.ci_high
    assert result.lag_intervals.shape == (1, 24, 2)
    assert result.to_data_frame()["first_leads"][0] == pytest.approx(0.25, abs=0.05)
    assert len(result.plot_lags().axes[0].patches) == result.coupled_windows.sum()


def test_the_papers_algorithm_finds_a_strong_source():
    raws, patterns = lagged(lags=(0.3,))
    result = hs.nlcca(raws, algorithm="paper", cv=3)
    assert min(map(cosine, (p.data for p in result.patterns), patterns)) > 0.95
    assert result.cv_correlations[0] > 0.5
    assert np.median(result.window_lags) == pytest.approx(0.3, abs=0.06)
    assert np.abs(np.diff(result.window_lags)).max() < 0.21


def test_slopes_through_long_windows_are_no_coupling():
    # Both people's power rises and falls together, but over 20 s each way.
    rng, ramps = np.random.default_rng(0), np.abs(np.arange(12000) / 2000 % 2 - 1)
    data = rhythm(rng, (2, 3, 12000))
    data[:, 0] *= np.exp(3 * ramps)
    raws = [as_raw(x) for x in data]
    assert abs(hs.nlcca(raws).cv_correlations[0]) < 0.15
    assert hs.nlcca(raws, timescale="all", cv=None).correlations[0] > 0.8


@pytest.mark.parametrize("params", [{}, {"algorithm": "paper"}])
def test_reordered_epochs_score_as_their_surrogate_does(params):
    insts, _ = by_trial(is_coupled=False)
    null = summarise(
        "nlcca", insts, max_lag=0.2, smoothing=0.1, **params
    ).for_surrogates()
    (reorder,) = draw_surrogates(null, "trial", 1, np.random.default_rng(0))[1]
    moved = []
    for k, space in enumerate(null.spaces):
        z, whole, starts = (
            getattr(space.components, n) for n in ("z", "wholes", "starts")
        )
        z = z[:, reorder(k, np.arange(z.shape[1])[None])[0]]
        fresh = replace(Components.of(z, starts, whole), priors=space.components.priors)
        moved.append(replace(space, components=fresh))
    plain = replace(null, views=replace(null.views, people=moved))
    assert_allclose(statistic(null, reorder), statistic(plain), atol=1e-3)
