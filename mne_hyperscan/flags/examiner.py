"""Examine every component of a fit, from the variates of its folds."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._typing import Array
from ..data.dataset import Dataset
from ..data.output import rows_for
from ..data.timeline import Timeline
from ..engine.model import Variates
from .channels import ChannelEvidence
from .power import PowerEvidence
from .series import SeriesEvidence

_ORDER = ("line", "drift", "bursts", "channel", "muscle")


class Examiner:
    """Gathers the evidence fold by fold, and then gives each component's flags.

    ``rhythms`` lists the recordings whose power, and not their waveform, is coupled.
    """

    def __init__(
        self,
        dataset: Dataset,
        timeline: Timeline,
        rhythms: Sequence[int],
        *,
        is_isc: bool,
        is_centred: bool,
    ) -> None:
        self._dataset, self._rhythms = dataset, rhythms
        notch = dataset.recordings[0].notch
        self._series = SeriesEvidence(timeline, is_isc, bool(rhythms), notch)
        # Energies, which are centred in windows, are the only variates with a sign.
        self._power = PowerEvidence(timeline, has_any_sign=not is_centred)

    def add(self, variates: Variates) -> None:
        """Take in the next fold's standardised variates."""
        self._series.add(variates)
        if self._rhythms:
            self._power.add(variates)

    def spectra(self) -> dict[str, Array]:
        """Give the spectra of the variates, to draw."""
        return self._series.spectra()

    def flags(
        self, result: Any, scores: Array, is_worth: Array
    ) -> list[dict[str, str]]:
        """Flag the components that are worth it; ``scores`` is folds x components."""
        found: list[dict[str, str]] = [{} for _ in is_worth]
        chosen, recordings = np.flatnonzero(is_worth).tolist(), self._dataset.recordings
        for index in self._rhythms if len(chosen) else ():
            own = result.filters[index]
            filters = own.data[rows_for(own, recordings[index])][:, chosen]
            leads = result._delays()[chosen] * (1 - 2 * index)
            for k, flags in zip(
                chosen,
                self._power.flags(self._dataset, index, filters, leads),
                strict=True,
            ):
                found[k] = flags | found[k]
        maps = [
            own[:, rows_for(sensors, recording)]
            if isinstance(sensors, mne.Evoked)
            else None
            for own, sensors, recording in zip(
                result._contributions(), result.filters, recordings, strict=True
            )
        ]
        channels = ChannelEvidence(self._dataset)
        for k in chosen:
            found[k] |= self._series.flags(k, scores[:, k])
            own_maps = [m if m is None else m[..., k] for m in maps]
            # Noise blurs the pattern of a weakly shared waveform.
            is_sharp = bool(self._rhythms) or scores[:, k].mean() > 0.6
            if sentence := channels.flag(own_maps, is_sharp):
                found[k]["channel"] = sentence
        return [{kind: own[kind] for kind in _ORDER if kind in own} for own in found]
