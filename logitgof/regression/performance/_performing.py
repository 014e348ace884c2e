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
    refuse_keywords,
    table_notes,
    topic_of,
)
from logitgof.models import Predicted, Regression, read_centres
from logitgof.models.binomial.plots import plot_roc
from logitgof.models.measures import measurement
from logitgof.regression.estimates import PooledFit
from logitgof.regression.performance._accuracy import NOT_DEFINED, accuracy_table
from logitgof.regression.performance._pairing import are_nested, paired
from logitgof.regression.performance._tables import (
    NOT_FINITE,
    table_by_centre,
    table_of_differences,
    table_of_measures,
)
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
_ACCURACY_ON_NEW_ROWS = (
    "validate() has no sensitivity or specificity. For those on other rows, use "
    "GoodnessOfFit.from_predictions(y, model.predict(new)).accuracy()."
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
    def performance(
        self, versus: Any = None, level: float = 0.95, *, by: Any = None
    ) -> pd.DataFrame:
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
        by : str or array, optional
            Each row's centre: a column of the data or of ``covariates=``, or the labels
            themselves. The table then has a row for each centre and ``measure``.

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
        if by is not None:
            refuse_keywords("performance(by=)", {"versus": versus})
            return self._by_centre(copies, by, level)
        if versus is None:
            table, notes = table_of_measures(copies, level), list[str]()
        else:
            table, notes = self._compared_with(_model_copies_of(versus), copies, level)
        if not np.isfinite(table.estimate).all():
            notes.append(NOT_FINITE)
        return noted(table, self._notes_beside(copies[0], *notes))

    def _by_centre(self, copies: Sequence[Predicted], by: Any, level: float) -> pd.DataFrame:
        model = self._model_copies.models[0]
        given = {c.name: c.given for c in model.given_covariates[0] if c.given is not None}
        rows = model.given_rows
        if isinstance(by, str) and rows.source.table is None and by in given:
            by = given[by]
        name, codes, labels = read_centres(rows.source, copies[0].positions, by, "by")
        centres = {
            label: [predicted.take(codes == code) for predicted in copies]
            for code, label in enumerate(labels)
        }
        table, notes = table_by_centre(centres, name, level)
        return noted(table, self._notes_beside(copies[0], *notes))

    def accuracy(self, threshold: float = 0.5, level: float = 0.95) -> pd.DataFrame:
        """Return the accuracy of calling positive everyone at or above a risk.

        The intervals are Wilson's and Koopman's, and allow for clusters and weights.

        Parameters
        ----------
        threshold : float
        level : float

        Returns
        -------
        DataFrame
            A row for ``sensitivity``, ``specificity``, ``ppv``, ``npv``,
            ``positive_likelihood_ratio`` and ``negative_likelihood_ratio``: ``estimate``, ``low``
            and ``high``.

        Examples
        --------
        >>> from logitgof import GoodnessOfFit
        >>> report = GoodnessOfFit.from_predictions([9, 26, 41], [0.1, 0.5, 0.9], trials=50)
        >>> report.accuracy(0.3).loc["sensitivity"].round(2).tolist()
        [0.88, 0.79, 0.94]
        """
        copies, threshold = self._risks(), check_level(threshold, "threshold")
        table = accuracy_table(copies, threshold, check_level(level, "level"))
        notes = [f"A risk of {threshold:g} or more counts as positive."]
        if isinstance(self._model_copies.models[0], Regression):
            notes.append(_ACCURACY_ON_NEW_ROWS)
        if table.estimate.isna().any():
            notes.append(NOT_DEFINED)
        return noted(table, self._notes_beside(copies[0], *notes))

    def _compared_with(
        self, versus: ModelCopies, ours: Sequence[Predicted], level: float
    ) -> tuple[pd.DataFrame, list[str]]:
        """Return the table of paired differences, and its notes."""
        model, other_model = self._model_copies.models[0], versus.models[0]
        theirs = paired(model, ours, other_model, predicted_by(versus))
        table = table_of_differences(ours, theirs, level)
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
                "This needs a risk for each row, of two outcomes. For "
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
