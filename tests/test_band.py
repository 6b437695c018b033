"""The band-pass of slow recordings."""

import dataclasses

import mne
import numpy as np
import pytest
from helpers import as_raw, eeg_info
from numpy.testing import assert_allclose

import mne_hyperscan as hs


def with_heartbeat(seed=0, sfreq=7.8125, n_times=6000):
    rng, times = np.random.default_rng(seed), np.arange(n_times) / sfreq
    pulse = 3 * rng.standard_normal((2, 4, 1)) * np.sin(2 * np.pi * 1.1 * times)
    data = pulse + rng.standard_normal(pulse.shape)
    return [as_raw(x, eeg_info(4, sfreq)) for x in data]


def test_a_low_pass_at_a_fifth_of_a_hertz_stops_the_heartbeat():
    raws = with_heartbeat()
    assert abs(hs.cca(raws, fmax=0.2).cv_correlations[0]) < 0.3


@pytest.mark.parametrize(("transition", "width"), [(0.05, 0.05), (None, "auto")])
def test_a_result_keeps_the_filter_that_it_was_fitted_with(transition, width):
    raws = with_heartbeat()
    result = hs.cca(raws, fmax=0.2, cv=None, reg=0)
    assert result.transition == 0.05
    # Files from before this field existed open with None.
    result = dataclasses.replace(result, transition=transition)
    filtered = mne.filter.filter_data(
        raws[0].get_data(), 7.8125, None, 0.2, h_trans_bandwidth=width
    )
    expected = result.filters[0].data.T @ filtered
    assert_allclose(result.get_sources(raws)[0].get_data(), expected, atol=1e-9)
