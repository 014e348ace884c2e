"""The measures, decision curve and ROC curve that every report has."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    InputError,
    Topic,
    UnavailableError,
    axes_or_new,
    caution,
    check_level,
    counted,
    noted,
    table_notes,
    topic_of,
)
from logitgof.inference import Wald, pooled_wald
from logitgof.models import Predicted, Regression
from logitgof.models.binomial.plots import plot_roc
from logitgof.models.measures import Measurement, limits_of, measurement, measures_of
from logitgof.regression.estimates import PooledFit
from logitgof.regression.performance._pairing import are_nested, paired
from logitgof.regression.reading import HasModel, ModelCopies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NESTED = (
    "One model lies within the other, and both were fitted to these rows, so no test or interval "
    "of their difference holds. Use LikelihoodRatioTest, or with clusters drop1."
)
_APPARENT = caution(
    "These figures are apparent: the model was fitted to these very rows, so they flatter it. For "
    "how it will do on new rows, use validate()."
)
_NOT_FINITE = (
    "A figure is NaN if the outcomes or the predictions are all alike, separated or undetermined; "
    "and the log loss is infinite if an outcome was given a probability of 0."
)
# A share of the rows within this of 1 is all of them, but for rounding.
_SHARE_TOLERANCE = 1e-12
# By default a decision curve ends at this quantile of the risks, kept within these thresholds.
_TOP_QUANTILE = 0.99
_TOP_THRESHOLDS = 0.002, 0.99
# Its axis reaches at least this net benefit, so that it has a height where nothing is gained.
_LEAST_TOP_BENEFIT = 1e-3
# The characters of a formula that a legend shows.
_LONGEST_LABEL = 45


class PerformanceMethods(HasModel):
    def performance(self, versus: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return how well the probabilities rank, score and match the outcomes.

        On a model's own rows the figures are apparent: `validate` gives honest ones. The errors
        allow for clusters and weights, and that of the AUC is DeLong's.

        Parameters
        ----------
        versus : GoodnessOfFit or FittedModel, optional
            Other predictions of the same outcomes, which are matched by their index. Each row is
            then this one's figure less theirs.
        level : float
            That of the intervals.

        Returns
        -------
        DataFrame
            A row for each of ``auc``, ``brier_score``, ``log_loss``, ``observed_over_expected``,
            ``intercept``, ``slope`` and ``calibration_error`` that applies: ``estimate``,
            ``std_error``, ``low``, ``high``, and with `versus` the ``pvalue``.

        Examples
        --------
        >>> from logitgof import GoodnessOfFit
        >>> report = GoodnessOfFit.from_predictions([9, 26, 41], [0.1, 0.5, 0.9], trials=50)
        >>> report.performance().estimate.round(2).tolist()
        [0.78, 0.19, 0.56, 1.01, 0.05, 0.69, 0.06]
        """
        level = check_level(level, "level")
        copies = predicted_by(self._model_copies)
        if versus is None:
            table, notes = _table_of_measures(copies, level), list[str]()
        else:
            table, notes = self._compared_with(_model_copies_of(versus), copies, level)
        if not np.isfinite(table.estimate).all():
            notes.append(_NOT_FINITE)
        return noted(table, self._notes_beside(copies[0], *notes))

    def _compared_with(
        self, versus: ModelCopies, ours: Sequence[Predicted], level: float
    ) -> tuple[pd.DataFrame, list[str]]:
        """Return the table of paired differences, and its notes."""
        model, other_model = self._model_copies.models[0], versus.models[0]
        theirs = paired(model, ours, other_model, predicted_by(versus))
        table = _table_of_differences(ours, theirs, level)
        notes = ["Each estimate is this report's figure less that of versus, paired by row."]
        if isinstance(other_model, Regression):
            notes.append(_APPARENT)
        notes += [caution(f"Of versus: {note}") for note in versus.verdict_notes()]
        if are_nested(model, other_model, ours[0], theirs[0]):
            table[["std_error", "low", "high", "pvalue"]] = np.nan
            notes.append(_NESTED)
        return table, notes

    def decision_curve(self, thresholds: ArrayLike | None = None) -> pd.DataFrame:
        """Return what treating everyone at or above each risk would gain (Vickers and Elkin 2006).

        The net benefit at t is (true positives - false positives t / (1 - t)) / n.

        Parameters
        ----------
        thresholds : float or sequence of float, optional
            By default 0.01 to 0.99.

        Returns
        -------
        DataFrame
            ``threshold``, ``net_benefit``, ``treat_all``, ``sensitivity``, ``specificity``, ``ppv``
            and ``npv``.
        """
        asked = np.arange(1, 100) / 100 if thresholds is None else np.ravel(thresholds)
        t = np.array([check_level(threshold, "threshold") for threshold in asked.tolist()])
        copies = self._risks()
        # All four are shares of the total weight.
        false_alarms, hits = np.mean([rows.at_or_above(t) for rows in copies], axis=0)
        controls, cases = np.mean(
            [rows.weighted.sum(axis=1) / rows.weighted.sum() for rows in copies], axis=0
        )
        is_all_treated = hits + false_alarms > 1 - _SHARE_TOLERANCE
        untreated = np.where(is_all_treated, np.nan, 1 - hits - false_alarms)
        with np.errstate(all="ignore"):
            columns = {
                "threshold": t,
                "net_benefit": hits - false_alarms * t / (1 - t),
                "treat_all": cases - controls * t / (1 - t),
                "sensitivity": hits / cases,
                "specificity": 1 - false_alarms / controls,
                "ppv": hits / (hits + false_alarms),
                "npv": (controls - false_alarms) / untreated,
            }
        table = pd.DataFrame(columns)
        gaps = []
        if table.isna().any(axis=None):
            gaps.append("A share is NaN where no row is in its denominator.")
        return noted(table, self._notes_beside(copies[0], *gaps))

    def plot_decision_curve(
        self, thresholds: ArrayLike | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the `decision_curve`, beside treating everyone and treating nobody.

        Parameters
        ----------
        thresholds : sequence of float, optional
            By default 0.01 up to the highest risks predicted.
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        if thresholds is None:
            top = np.clip(np.quantile(self._risks()[0].p[1], _TOP_QUANTILE), *_TOP_THRESHOLDS)
            thresholds = np.linspace(top / 100, top, 100)
        table = self.decision_curve(thresholds)
        ax = axes_or_new(ax)
        ax.plot(table.threshold, table.net_benefit, label="treat by the prediction")
        ax.plot(table.threshold, table.treat_all, "--", color="0.4", label="treat all")
        ax.axhline(0, color="0.4", lw=1, label="treat none")
        top = max(table.net_benefit.max(), table.treat_all.max(), _LEAST_TOP_BENEFIT)
        ax.set(
            ylim=(-0.2 * top, 1.1 * top),
            xlabel="threshold of risk",
            ylabel="net benefit",
            title=self._titled("Decision curve"),
        )
        ax.legend(fontsize="small", frameon=False)
        return ax

    def plot_roc(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the true positive rate against the false one, for two outcomes.

        Parameters
        ----------
        ax : Axes, optional
            If it has other ROC curves, a legend tells them apart.
        label : str, optional
            This curve's name there; by default the formula.

        Returns
        -------
        Axes
        """
        copies = self._risks()
        model = self._model_copies.models[0]
        if label is None and isinstance(model, Regression):
            label = textwrap.shorten(model.data.description, _LONGEST_LABEL, placeholder=" ...")
        area = float(np.mean([measurement("auc", rows).value for rows in copies]))
        ax = plot_roc(copies, area, ax, label)
        ax.set_title(self._titled(ax.get_title()))
        return ax

    def _risks(self) -> list[Predicted]:
        copies = predicted_by(self._model_copies)
        if len(copies[0].p) > 2 or copies[0].is_relative:
            raise UnavailableError(
                "This curve needs a risk for each row, of two outcomes. For "
                f"{self._model_copies.models[0].noun}, use performance()."
            )
        return copies

    def _titled(self, title: str) -> str:
        if isinstance(self._model_copies.models[0], Regression):
            return f"{title} (apparent)"
        return title

    def _notes_beside(self, rows: Predicted, *of_the_table: str) -> list[str]:
        model = self._model_copies.models[0]
        if isinstance(model, Regression):
            has_random_effects = rows.groups is not None and not rows.is_relative
            meaning = model.curves("average").meaning(False) if has_random_effects else []
            return PooledFit(self._model_copies).notes(_APPARENT, *meaning, *of_the_table)
        events = f", with {counted(rows.counts[1].sum(), 'event')}" if len(rows.p) == 2 else ""
        notes = [note for note in model.notes_and_caveat() if topic_of(note) is not Topic.TESTS]
        basis = f"Based on {counted(rows.counts.sum(), 'outcome')}{events}."
        return table_notes([basis, *notes], of_the_table)


def _table_of_measures(copies: Sequence[Predicted], level: float) -> pd.DataFrame:
    figures = {}
    for name in measures_of(copies[0]):
        with np.errstate(all="ignore"):
            measures = [measurement(name, rows) for rows in copies]
            wald = _pooled(measures, copies)
            limits = limits_of(name, wald, copies[0], level, measures[0].noise)
        figures[name] = [wald.values[0], wald.errors[0], *limits]
    return _by_measure(figures, ["estimate", "std_error", "low", "high"])


def _table_of_differences(
    ours: Sequence[Predicted], theirs: Sequence[Predicted], level: float
) -> pd.DataFrame:
    figures = {}
    for name in measures_of(ours[0]):
        with np.errstate(all="ignore"):
            differences = [
                measurement(name, our_rows).minus(measurement(name, their_rows))
                for our_rows, their_rows in zip(ours, theirs, strict=True)
            ]
            wald = _pooled(differences, ours)
            low, high = wald.limits(level)[:, 0]
            figures[name] = [wald.values[0], wald.errors[0], low, high, wald.pvalues[0]]
    return _by_measure(figures, ["estimate", "std_error", "low", "high", "pvalue"])


def _pooled(measures: Sequence[Measurement], copies: Sequence[Predicted]) -> Wald:
    walds = [measure.wald(rows) for measure, rows in zip(measures, copies, strict=True)]
    return pooled_wald(walds, copies[0].counts.sum())


def _by_measure(figures: dict[str, list[float]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="measure"), columns)


def predicted_by(model_copies: ModelCopies) -> list[Predicted]:
    """Return each copy's outcomes and probabilities, without any uninformative matched sets."""
    copies = [model.predicted() for model in model_copies.models]
    if model_copies.penalty:
        copies = [
            rows._replace(p=fit.probabilities())
            for rows, fit in zip(copies, PooledFit(model_copies).fits, strict=True)
        ]
    return [rows.take(rows.is_informative) if rows.is_relative else rows for rows in copies]


def _model_copies_of(versus: object) -> ModelCopies:
    if not isinstance(versus, HasModel):
        raise InputError(
            f"versus must be another report, and not {type(versus).__name__}. For probabilities, "
            "use GoodnessOfFit.from_predictions(y, p)."
        )
    return versus._model_copies
