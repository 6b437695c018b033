"""The search of nlcca, where nothing marks the coupled source out."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import cosine, envelope, motor_runs, rhythm

import mne_hyperscan as hs
from mne_hyperscan.simulation import simulate_dyad
from mne_hyperscan.solvers.nlcca.energies import Windows
from mne_hyperscan.solvers.nlcca.evidence import Evidence
from mne_hyperscan.solvers.nlcca.search import NLCCA
from mne_hyperscan.solvers.nlcca.sources import (
    Components,
    crowded_directions,
    modulated_directions,
    unit,
)

SOLVER = NLCCA(n_components=1, max_lag=15, smoothing=3.0, is_log=True)
N_TIMES = 24000  # four minutes, in bins of five samples
WINDOWS = Windows.cut(np.array([0, N_TIMES // 5]), np.array([0]), 200)


def rhythms(rng, count):
    envelopes = np.array([envelope(rng, N_TIMES) for _ in range(count)])
    return envelopes * rhythm(rng, (count, N_TIMES))


def whitening(data):
    values, vectors = np.linalg.eigh(np.cov(data))
    return vectors / np.sqrt(values) @ vectors.T


def person(data):
    z = (whitening(data) @ data).astype(np.float32)
    return Components.of(
        z.reshape(len(z), -1, 5), np.eye(len(z)), [SOLVER.axis(WINDOWS)]
    )


def one_sided(seed):
    """Give a dyad whose source is a start of the first person only, and its pattern."""
    rng = np.random.default_rng(seed)
    shared, first = envelope(rng, N_TIMES), rhythms(rng, 48)
    first[5] = shared**1.5 * rhythm(rng, N_TIMES)  # the most modulated
    pattern = unit(rng.choice([-1.0, 1.0], 48))
    source = np.roll(shared, 25) * rhythm(rng, N_TIMES)
    second = rhythm(rng, (48, N_TIMES)) + 0.6 * np.outer(pattern, source)
    return [person(first), person(second)], pattern


def count_found(seed):
    """Count the sources, of 48, that a rotation finds, and that all filters find."""
    rng, weights = np.random.default_rng(seed), np.ones(N_TIMES)
    fields = unit(rng.standard_normal((48, 32))).T
    data = fields @ rhythms(rng, 48)
    white, rotation = modulated_directions(data, weights, 50)
    unmixing = rotation @ white
    seeds = np.vstack([np.eye(32), rotation.T[:20]])
    filters = crowded_directions(unmixing @ data, weights, 50, seeds)
    truth = unit((unmixing @ fields).T)
    matched = [np.abs(truth @ w.T).max(axis=1) > 0.9 for w in (np.eye(32), filters)]
    return matched[0].sum(), np.any(matched, axis=0).sum()


def test_sources_that_a_rotation_has_no_room_for_are_found():
    by_rotation, by_all = np.mean([count_found(seed) for seed in range(5)], axis=0)
    assert by_rotation <= 32 < by_all


@pytest.mark.parametrize("seed", range(3))
def test_a_source_that_stands_out_in_one_person(seed):
    people, pattern = one_sided(seed)
    for order in (1, -1):
        pair = SOLVER.solve(people[::order], [SOLVER.axis(WINDOWS)])[0]
        first, second = pair.patterns[::order]
        assert abs(first[5]) > 0.95
        assert cosine(second, pattern) > 0.9
        assert np.median(pair.lags) == pytest.approx(5 * order, abs=1)


def test_nothing_outside_the_training_windows_counts():
    people, _ = one_sided(0)
    is_train = np.arange(len(WINDOWS)) % 5 > 0
    before = SOLVER.solve(people, [SOLVER.axis(WINDOWS[is_train])])[0]
    axis, test = SOLVER.axis(WINDOWS[is_train]), WINDOWS[~is_train]
    # The folds leave a gap of at least the smoothing's reach.
    middles = replace(
        test, starts=test.starts + axis.radius, stops=test.stops - axis.radius
    )
    outside = SOLVER.axis(middles).bins
    for each in people:
        each.z[:, outside] = 3 * people[0].z[::-1, outside]
    people = [Components.of(each.z, each.starts, each.wholes) for each in people]
    after = SOLVER.solve(people, [SOLVER.axis(WINDOWS[is_train])])[0]
    np.testing.assert_allclose(after.filters, before.filters, atol=1e-4)


def test_coupling_in_a_quarter_of_the_time_outscores_chance():
    axis, rng = SOLVER.axis(WINDOWS), np.random.default_rng(0)
    sources = rhythms(rng, 120).reshape(2, 60, N_TIMES)
    quarter = N_TIMES // 4
    for k in range(8):
        shared = envelope(rng, quarter) * rhythm(rng, (2, quarter))
        sources[:, k, quarter : 2 * quarter] = shared
    z = sources.reshape(2, 60, -1, 5).astype(np.float32)
    people = [Components.of(each, np.eye(60), [axis]) for each in z]
    scores = Evidence.weigh(people, axis).odds
    assert np.median(np.diag(scores)[:8]) > scores[8:, 8:].max()


def test_a_background_that_changes_part_way(data):
    background = [
        motor_runs(data, ["S001R04", "S001R08", "S001R12"]),
        motor_runs(data, ["S003R03", "S001R06", "S001R10"]),
    ]
    background = [mne.io.RawArray(raw.get_data(), raw.info) for raw in background]
    for seed in (2, 3):  # a reward for silencing one part loses both
        dyad = simulate_dyad(snr=-20, background=background, rng=seed)
        result = hs.nlcca(dyad.insts, fmin=8, fmax=30)
        assert dyad.pattern_cosines(result.patterns).min() > 0.95
        assert result.fold_correlations.min() > 0.5
