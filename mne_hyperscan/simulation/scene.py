"""One simulated head: background activity, sensor noise, and planted sources."""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np

from .._typing import Array
from ..data.channels import find_channels
from .head import REGIONS, dipole_fields, dipole_sites, seat_head
from .signals import Band, band_noise, log_normal_envelopes

_N_DIPOLES = 200
_N_MODULATED = 20
_MOMENT = 6e-9  # of each background dipole, in A m
# Sensor noise in the band, in T/m, T and V: about 3 fT/cm and 3 fT per root hertz.
_SENSOR_NOISE = {"grad": 1.5e-12, "mag": 1.5e-14, "eeg": 3e-7}
_N_CROWDED = 100  # dipoles in a crowded brain, the planted one among them
_CROWDED_NOISE = 0.2  # the sensor noise's amplitude over that of all those dipoles


@dataclass
class Scene:
    """The sensors of one person, and what they record before anything is planted."""

    info: mne.Info
    data: Array
    #: Channels of the type on which the signal-to-noise ratio is measured.
    reference: Array
    #: Their mean background power in the band.
    power: float
    #: The SD of the log envelope of a source that is planted here.
    depth: float = 0.6
    #: The strength of such a source in dB, unless another is asked for.
    snr: float = -15.0

    @classmethod
    def simulate(
        cls,
        info: mne.Info,
        n_times: int,
        band: Band,
        noise_cov: mne.Covariance | None,
        rng: np.random.Generator,
    ) -> Scene:
        """Fill the sensors with brain-like activity, or with noise of a covariance."""
        info = _sensors(info)
        sfreq = info["sfreq"]
        if noise_cov is None:
            sites = rng.permutation(np.arange(len(REGIONS), len(dipole_sites())))
            fields = dipole_fields(info, sites[:_N_DIPOLES], rng)
            activity = band_noise(_N_DIPOLES, n_times, sfreq, band, rng, slope=1)
            envelopes = log_normal_envelopes(_N_MODULATED, n_times, sfreq, rng)
            activity[:_N_MODULATED] *= envelopes
            data = band_noise(info["nchan"], n_times, sfreq, band, rng)
            data *= np.array([[_SENSOR_NOISE[t]] for t in info.get_channel_types()])
            data += _MOMENT * fields @ activity
        else:
            noise = band_noise(info["nchan"], n_times, sfreq, band, rng)
            data = _colouring(noise_cov, info) @ noise
        reference = _reference_channels(info)
        return cls(info, data, reference, float(data.var(axis=1)[reference].mean()))

    @classmethod
    def crowd(
        cls, info: mne.Info, n_times: int, band: Band, rng: np.random.Generator
    ) -> Scene:
        """Fill the sensors with rhythms as strong and modulated as the planted one."""
        info, count, depth = _sensors(info), _N_CROWDED - 1, 0.4
        sfreq, reference = info["sfreq"], _reference_channels(info)
        sites = rng.permutation(np.arange(len(REGIONS), len(dipole_sites())))
        fields = _MOMENT * dipole_fields(info, sites[:count], rng)
        powers = np.mean(fields[reference] ** 2, axis=0)
        fields *= np.sqrt(powers.mean() / powers)
        activity = band_noise(count, n_times, sfreq, band, rng)
        activity *= log_normal_envelopes(count, n_times, sfreq, rng, depth)
        activity /= activity.std(axis=1, keepdims=True)
        types = np.array(info.get_channel_types())
        data = band_noise(info["nchan"], n_times, sfreq, band, rng)
        for kind in set(types):
            brain = np.sqrt(_N_CROWDED * np.mean(fields[types == kind] ** 2))
            data[types == kind] *= _CROWDED_NOISE * brain
        data += fields @ activity
        power = float(data.var(axis=1)[reference].mean())
        snr = 10 * np.log10(powers.mean() / power)
        return cls(info, data, reference, power, depth, snr)

    @classmethod
    def from_recording(cls, raw: mne.io.BaseRaw, n_times: int, band: Band) -> Scene:
        """Take the background from a real recording."""
        info = _sensors(raw.info)
        data = raw.get_data(info.ch_names, stop=n_times, verbose="error")
        reference = _reference_channels(info)
        in_band = mne.filter.filter_data(
            data[reference], info["sfreq"], *band, verbose="error"
        )
        return cls(info, data, reference, float(in_band.var(axis=1).mean()))

    def field(self, region: str, rng: np.random.Generator) -> tuple[Array, Array]:
        """Give the field and the position of a dipole in a named region."""
        site = np.array([list(REGIONS).index(region)])
        return dipole_fields(self.info, site, rng)[:, 0], dipole_sites()[site[0]]

    def scale_to(self, snr: float, field: Array, source_power: float) -> Array:
        """Scale a field so that its source lies ``snr`` dB above the background."""
        power = np.mean(field[self.reference] ** 2) * source_power
        return field * np.sqrt(10 ** (snr / 10) * self.power / power)


def _sensors(info: mne.Info) -> mne.Info:
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=())
    if len(picks) == 0:
        raise ValueError("Sources can be simulated only in MEG or EEG channels.")
    return seat_head(mne.pick_info(info, picks, verbose="error"))


def _reference_channels(info: mne.Info) -> Array:
    types = np.array(info.get_channel_types())
    kind = next(kind for kind in _SENSOR_NOISE if kind in types)
    return np.flatnonzero((types == kind) & ~np.isin(info.ch_names, info["bads"]))


def _colouring(noise_cov: mne.Covariance, info: mne.Info) -> Array:
    """Give the matrix that turns white noise into noise of this covariance."""
    names = find_channels(info.ch_names, noise_cov.ch_names)
    if None in names:
        raise ValueError(
            f"noise_cov lacks channel {info.ch_names[names.index(None)]}. Pass the "
            "info that it was computed from."
        )
    rows = [noise_cov.ch_names.index(name) for name in names]
    matrix = np.diag(noise_cov.data) if noise_cov["diag"] else noise_cov.data
    matrix = matrix[np.ix_(rows, rows)]
    scales = np.sqrt(np.diag(matrix))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    return scales[:, None] * vectors * np.sqrt(values.clip(0))
