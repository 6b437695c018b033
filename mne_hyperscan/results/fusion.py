"""The result of classifying trials from several modalities."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import viz
from .._keywords import fill_doc
from .._typing import Array, PlotAxes
from ..viz.report import Rows, Section
from .result import Columns, Result, data_frame, format_value, table_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(kw_only=True, eq=False, repr=False)
class FusionResult(Result):
    """Held-out predictions of each modality, and of each combination of them.

    A modality is one kind of measurement, and a held-out prediction comes from
    classifiers that were trained without that trial.

    Dicts are keyed by modality, such as ``"eeg"``, or combination: ``"eeg + hbo"``.

    Attributes
    ----------
    modalities : list of str
        Their names. The first is the one that the others are compared with.
    classes : list
        The classes that trials can belong to, in sorted order.
    labels : ndarray, shape (n_trials,)
        Each trial's true class, as a position in ``classes``, in order of time.
    predictions : dict of ndarray, shape (n_trials,)
        Each trial's predicted class, as a position in ``classes``.
    epochs : ndarray, shape (n_trials, n_recordings)
        Each trial's index in each recording.
    folds : ndarray, shape (n_trials,)
        The number of the split (a run of consecutive trials) that each was tested in.
    over_time : dict of ndarray, shape (2, n_windows)
        For each modality, the centres of the sliding windows in seconds, and the
        accuracy in each.
    """

    modalities: list[str]
    classes: list[float | str]
    labels: Array
    predictions: dict[str, Array]
    epochs: Array
    folds: Array
    over_time: dict[str, Array]

    def _accuracies(self, trials: Array) -> dict[str, float]:
        """Give each modality's and combination's accuracy in a mask of trials."""
        if not trials.any():
            return dict.fromkeys(self.predictions, np.nan)
        return {
            name: float(np.mean(predicted[trials] == self.labels[trials]))
            for name, predicted in self.predictions.items()
        }

    @property
    def accuracies(self) -> dict[str, float]:
        """The share of all trials that each modality or combination gets right."""
        return self._accuracies(np.ones(len(self.labels), bool))

    @property
    def rescued(self) -> dict[str, float]:
        """The accuracies on just the trials that the first modality gets wrong."""
        return self._accuracies(self.predictions[self.modalities[0]] != self.labels)

    @property
    def kept(self) -> dict[str, float]:
        """The accuracies on just the trials that the first modality gets right."""
        return self._accuracies(self.predictions[self.modalities[0]] == self.labels)

    @property
    def chance(self) -> float:
        """The accuracy of always naming the commonest class."""
        return float(np.bincount(self.labels).max() / len(self.labels))

    @fill_doc
    def plot_accuracies(self, *, axes: PlotAxes = None, show: bool = True) -> "Figure":
        """Draw the accuracies: in all trials, and in those the first modality misses.

        %(plot_sections)s
        """
        first = self.modalities[0]
        panels = {
            "All trials": self.accuracies,
            f"Trials that {first} gets wrong": self.rescued,
        }
        return viz.plot_accuracies(panels, self.chance, axes=axes, show=show)

    @fill_doc
    def plot_over_time(self, *, axes: PlotAxes = None, show: bool = True) -> "Figure":
        """Draw each modality's accuracy over the trial.

        %(plot_sections)s
        """
        if not self.over_time:
            raise ValueError(
                "There is no accuracy over time. Fit with n_windows above 0."
            )
        return viz.plot_accuracy_over_time(
            self.over_time, self.chance, axes=axes, show=show
        )

    def _columns(self) -> Columns:
        return {
            "modalities": list(self.predictions),
            "accuracy": list(self.accuracies.values()),
            "rescued": list(self.rescued.values()),
            "kept": list(self.kept.values()),
        }

    def to_data_frame(self) -> "DataFrame":
        """Give the findings as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per modality or combination, named in ``modalities``. ``accuracy`` is
            the share of all trials that it gets right, ``rescued`` its accuracy where
            the first modality is wrong, and ``kept`` where the first is right.
        """
        return data_frame(self._columns())

    def _headline(self) -> str:
        shown = [*self.modalities, list(self.predictions)[-1]]
        accuracies = ", ".join(f"{name} {self.accuracies[name]:.2f}" for name in shown)
        return f"{len(self.labels)} trials | accuracy: {accuracies}"

    def _facts(self) -> Rows:
        return [
            ("Method", self.method),
            (
                "Trials",
                f"{len(self.labels)}, in {self.folds.max() + 1} chronological splits",
            ),
            ("Classes", ", ".join(map(str, self.classes))),
            ("Chance", format_value(self.chance)),
        ]

    def _table(self) -> Rows:
        first = self.modalities[0]
        wrong, right = f"Where {first} is wrong", f"Where {first} is right"
        return table_rows(self._columns(), {"rescued": wrong, "kept": right})

    def _advice(self) -> str:
        return (
            "All accuracies are held-out. Choosing the best row afterwards is not: "
            "decide beforehand which combination to quote."
        )

    def _add_figures(self, section: Section) -> None:
        caption = (
            "A modality adds something if it beats chance where the first one fails."
        )
        section.add_figure("Accuracy", self.plot_accuracies(show=False), caption)
        if self.over_time:
            caption = (
                "Each point is a classifier trained and tested in one sliding window."
            )
            section.add_figure(
                "Accuracy over time", self.plot_over_time(show=False), caption
            )
