"""The measures, decision curve and ROC curve that every report has."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial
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
        level, each = check_level(level, "level"), predicted_by(self._model_copies)
        others: Sequence[Predicted | None] = [None] * len(each)
        is_nested = False
        if versus is not None:
            models = self._model_copies.models[0], _model_copies_of(versus).models[0]
            others = theirs = paired(models[0], each, models[1], predicted_by(versus._model_copies))
            is_nested = are_nested(*models, each[0], theirs[0])
        rows = {}
        for name in measures_of(each[0]):
            with np.errstate(all="ignore"):
                own = [measurement(name, one) for one in each]
                walds = map(partial(_figure, name), own, each, others)
                found = pooled_wald(list(walds), each[0].counts.sum())
                limits = (
                    limits_of(name, found, each[0], level, own[0].noise)
                    if versus is None
                    else [*found.limits(level)[:, 0], found.pvalues[0]]
                )
            rows[name] = [found.values[0], found.errors[0], *limits]
        columns = ["estimate", "std_error", "low", "high", "pvalue"][: len(rows["auc"])]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="measure"), columns)
        notes: list[str] = []
        if versus is not None:
            notes.append(
                "Each estimate is this report's figure less that of versus, paired by row."
            )
            notes += [_APPARENT] * isinstance(versus._model_copies.models[0], Regression)
            notes += [
                caution(f"Of versus: {note}") for note in versus._model_copies.verdict_notes()
            ]
        if is_nested:
            table[["std_error", "low", "high", "pvalue"]] = np.nan
            notes.append(_NESTED)
        if not np.isfinite(table.estimate).all():
            notes.append(
                "A figure is NaN if the outcomes or the predictions are all alike, separated or "
                "undetermined; and the log loss is infinite if an outcome was given a probability "
                "of 0."
            )
        return noted(table, self._notes_beside(each[0], *notes))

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
        given = np.arange(1, 100) / 100 if thresholds is None else np.ravel(thresholds)
        t, each = np.array([check_level(one, "threshold") for one in given.tolist()]), self._risks()
        (false_alarms, hits) = np.mean([rows.at_or_above(t) for rows in each], axis=0)
        (controls, cases) = np.mean(
            [rows.weighted.sum(axis=1) / rows.weighted.sum() for rows in each], axis=0
        )
        with np.errstate(all="ignore"):
            columns = {
                "threshold": t,
                "net_benefit": hits - false_alarms * t / (1 - t),
                "treat_all": cases - controls * t / (1 - t),
                "sensitivity": hits / cases,
                "specificity": 1 - false_alarms / controls,
                "ppv": hits / (hits + false_alarms),
                "npv": (controls - false_alarms)
                / np.where(hits + false_alarms > 1 - 1e-12, np.nan, 1 - hits - false_alarms),
            }
        table = pd.DataFrame(columns)
        gaps = ["A share is NaN where no row is in its denominator."] * bool(
            table.isna().any(axis=None)
        )
        return noted(table, self._notes_beside(each[0], *gaps))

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
            top = np.clip(np.quantile(self._risks()[0].p[1], 0.99), 0.002, 0.99)
            thresholds = np.linspace(top / 100, top, 100)
        table, ax = self.decision_curve(thresholds), axes_or_new(ax)
        ax.plot(table.threshold, table.net_benefit, label="treat by the prediction")
        ax.plot(table.threshold, table.treat_all, "--", color="0.4", label="treat all")
        ax.axhline(0, color="0.4", lw=1, label="treat none")
        top = max(table.net_benefit.max(), table.treat_all.max(), 1e-3)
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
        each = self._risks()
        model = self._model_copies.models[0]
        if label is None and isinstance(model, Regression):
            label = textwrap.shorten(model.data.description, 45, placeholder=" ...")
        area = float(np.mean([measurement("auc", rows).value for rows in each]))
        ax = plot_roc(each, area, ax, label)
        ax.set_title(self._titled(ax.get_title()))
        return ax

    def _risks(self) -> list[Predicted]:
        if len((each := predicted_by(self._model_copies))[0].p) > 2 or each[0].is_relative:
            raise UnavailableError(
                "This curve needs a risk for each row, of two outcomes. For "
                f"{self._model_copies.models[0].noun}, use performance()."
            )
        return each

    def _titled(self, title: str) -> str:
        return title + " (apparent)" * isinstance(self._model_copies.models[0], Regression)

    def _notes_beside(self, rows: Predicted, *own: str) -> list[str]:
        if isinstance(model := self._model_copies.models[0], Regression):
            return PooledFit(self._model_copies).notes(
                _APPARENT,
                *model.curves("average").meaning(False)
                * (rows.groups is not None and not rows.is_relative),
                *own,
            )
        events = f", with {counted(rows.counts[1].sum(), 'event')}" * (len(rows.p) == 2)
        notes = [note for note in model.notes_and_caveat() if topic_of(note) is not Topic.TESTS]
        basis = f"Based on {counted(rows.counts.sum(), 'outcome')}{events}."
        return table_notes([basis, *notes], own)


def _figure(name: str, found: Measurement, own: Predicted, other: Predicted | None) -> Wald:
    return (found.minus(measurement(name, other)) if other else found).wald(own)


def predicted_by(model_copies: ModelCopies) -> list[Predicted]:
    each = [model.predicted() for model in model_copies.models]
    if model_copies.penalty:
        each = [
            rows._replace(p=fit.probabilities())
            for rows, fit in zip(each, PooledFit(model_copies).fits, strict=True)
        ]
    return [rows.take(rows.is_informative) if rows.is_relative else rows for rows in each]


def _model_copies_of(versus: object) -> ModelCopies:
    if not isinstance(versus, HasModel):
        raise InputError(
            f"versus must be another report, and not {type(versus).__name__}. For probabilities, "
            "use GoodnessOfFit.from_predictions(y, p)."
        )
    return versus._model_copies
