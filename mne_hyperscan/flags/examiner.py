"""Examine every component of a fit, from the variates of its folds."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array, SensorMap
from ..data.dataset import Dataset
from ..data.output import from_stored
from ..data.timeline import Timeline
from ..engine.model import Model, Variates
from .channels import ChannelEvidence
from .power import PowerEvidence
from .series import SeriesEvidence

_ORDER = ("line", "drift", "bursts", "channel", "muscle")


class Examiner:
    """Gathers the evidence fold by fold, and then gives each component's flags."""

    def __init__(self, dataset: Dataset, timeline: Timeline, model: Model) -> None:
        self._dataset, self._rhythms = dataset, model.rhythms
        notch = dataset.recordings[0].notch
        self._series = SeriesEvidence(
            timeline, model.is_isc, bool(model.rhythms), notch
        )
        # Energies, which are centred in windows, are the only variates with a sign.
        self._power = PowerEvidence(timeline, has_any_sign=not model.is_centred)

    def add(self, variates: Variates) -> None:
        """Take in the next fold's standardised variates."""
        self._series.add(variates)
        if self._rhythms:
            self._power.add(variates)

    def spectra(self) -> dict[str, Array]:
        """Give the spectra of the variates, to draw."""
        return self._series.spectra()

    def flags(
        self,
        filters: Sequence[SensorMap],
        contributions: Sequence[Array],
        delays: Array,
        scores: Array,
        is_worth: Array,
    ) -> list[dict[str, str]]:
        """Flag the components that are worth it.

        ``contributions`` holds each channel's part in each source's variance, above its
        pattern. ``delays`` are the seconds by which each second source follows the
        first, and ``scores`` is folds x components.
        """
        found: list[dict[str, str]] = [{} for _ in is_worth]
        chosen, recordings = np.flatnonzero(is_worth).tolist(), self._dataset.recordings
        for index in self._rhythms if chosen else ():
            weights = from_stored(
                filters[index].data, filters[index], recordings[index]
            )
            leads = delays[chosen] * (1 - 2 * index)
            of_power = self._power.flags(
                self._dataset, index, weights[:, chosen], leads
            )
            for k, flags in zip(chosen, of_power, strict=True):
                found[k] = flags | found[k]
        maps = [
            None if recording.voxels else from_stored(values, sensors, recording)
            for values, sensors, recording in zip(
                contributions, filters, recordings, strict=True
            )
        ]
        channels = ChannelEvidence(self._dataset)
        for k in chosen:
            found[k] |= self._series.flags(k, scores[:, k])
            # Noise blurs the pattern of a weakly shared waveform.
            is_sharp = bool(self._rhythms) or scores[:, k].mean() > 0.6
            if sentence := channels.flag(
                [m if m is None else m[..., k] for m in maps], is_sharp
            ):
                found[k]["channel"] = sentence
        return [dict(sorted(flags.items(), key=_place)) for flags in found]


def _place(flag: tuple[str, str]) -> int:
    return _ORDER.index(flag[0])
