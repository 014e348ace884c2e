"""The measures, decision curve and ROC curve that every report has."""

from __future__ import annotations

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
    check_level,
    counted,
    noted,
    topic_of,
)
from logitgof.inference import Wald, pooled_wald
from logitgof.models import Predicted, Regression
from logitgof.models.binomial.plots import plot_roc
from logitgof.regression.estimates import Pool
from logitgof.regression.performance._measures import FOR_RISKS, MEASURES, limits_of, measurement
from logitgof.regression.reading import Held, Holder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_APPARENT = (
    "These figures are apparent: the model was fitted to these very rows, so they flatter it. For "
    "how it will do on new rows, use validate()."
)


class Performing(Holder):
    def performance(self, versus: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return how well the probabilities rank, score and match the outcomes.

        On a model's own rows the figures are apparent: `validate` gives honest ones. The errors
        allow for clusters and weights, and that of the AUC is DeLong's.

        Parameters
        ----------
        versus : GoodnessOfFit or FittedModel, optional
            Other predictions of the same outcomes. Each row is then this one's figure less theirs.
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
        level, each = check_level(level, "level"), predicted_by(self._held)
        others = [None] * len(each) if versus is None else _paired(each, versus)
        has_risks, rows = len(each[0].p) == 2 and not each[0].is_relative, {}
        for name in (name for name in MEASURES if has_risks or name not in FOR_RISKS):
            with np.errstate(all="ignore"):
                walds = [_figure(name, *pair) for pair in zip(each, others, strict=True)]
                found = pooled_wald(walds, each[0].counts.sum())
                limits = (
                    limits_of(name, found, level)
                    if versus is None
                    else [*found.limits(level)[:, 0], found.pvalues[0]]
                )
            rows[name] = [found.values[0], found.errors[0], *limits]
        columns = ["estimate", "std_error", "low", "high", "pvalue"][: len(rows["auc"])]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="measure"), columns)
        notes = []
        if versus is not None:
            notes.append(
                "Each estimate is this report's figure less that of versus, paired by row."
            )
            notes += [_APPARENT] * isinstance(versus._held.models[0], Regression)
        if has_risks:
            notes.append(
                "calibration_error is the mean distance from a smooth curve. Chance alone keeps "
                "it above 0, so its interval is no test."
            )
        if not np.isfinite(table.estimate).all():
            notes.append(
                "A figure is NaN if the outcomes or the predictions are all alike, or separated; "
                "and the log loss is infinite if an outcome was given a probability of 0."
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

    def plot_roc(self, ax: Axes | None = None) -> Axes:
        """Draw the true positive rate against the false one, for two outcomes.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes
        """
        each = self._risks()
        ax = plot_roc(each, float(np.mean([measurement("auc", rows).value for rows in each])), ax)
        ax.set_title(self._titled(ax.get_title()))
        return ax

    def _risks(self) -> list[Predicted]:
        if len((each := predicted_by(self._held))[0].p) > 2 or each[0].is_relative:
            raise UnavailableError(
                "This curve needs a risk for each row, of two outcomes. For "
                f"{self._held.models[0].noun}, use performance()."
            )
        return each

    def _titled(self, title: str) -> str:
        return title + " (apparent)" * isinstance(self._held.models[0], Regression)

    def _notes_beside(self, rows: Predicted, *own: str) -> list[str]:
        if isinstance(model := self._held.models[0], Regression):
            return Pool(self._held).notes(
                _APPARENT,
                *model.curves("average").meaning(False)
                * (rows.groups is not None and not rows.is_relative),
                *own,
            )
        events = f", with {counted(rows.counts[1].sum(), 'event')}" * (len(rows.p) == 2)
        notes = [note for note in model.notes_and_caveat() if topic_of(note) is not Topic.TESTS]
        return [f"Based on {counted(rows.counts.sum(), 'outcome')}{events}.", *notes, *own]


def _figure(name: str, own: Predicted, other: Predicted | None) -> Wald:
    found = measurement(name, own)
    return (found.minus(measurement(name, other)) if other else found).wald(own)


def predicted_by(held: Held) -> list[Predicted]:
    each = [model.predicted() for model in held.models]
    if held.penalty:
        each = [
            rows._replace(p=fit.probabilities())
            for rows, fit in zip(each, Pool(held).fits, strict=True)
        ]
    return [rows.take(rows.is_informative) if rows.is_relative else rows for rows in each]


def _paired(each: Sequence[Predicted], versus: object) -> Sequence[Predicted | None]:
    if not isinstance(versus, Holder):
        raise InputError(
            f"versus must be another report, and not {type(versus).__name__}. For probabilities, "
            "use GoodnessOfFit.from_predictions(y, p)."
        )
    others = predicted_by(versus._held)
    others = others * len(each) if len(others) == 1 else others
    if len(others) != len(each) or not all(
        np.array_equal(a.counts, b.counts) for a, b in zip(each, others, strict=True)
    ):
        raise InputError(
            "versus must predict the same outcomes, in the same rows and order. Perhaps one of "
            "the two dropped rows with missing values."
        )
    if not np.allclose(each[0].weights, others[0].weights):
        raise InputError("versus has other sampling weights. Give both reports the same design.")
    return others
