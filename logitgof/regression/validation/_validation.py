"""What `validate` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    Summary,
    Table,
    UnavailableError,
    clopper_pearson,
    format_number,
    literal,
    noted,
    pyplot,
    with_and,
)
from logitgof.inference import Wald
from logitgof.models import Predicted, equal_bins
from logitgof.models.measures import Measurement, limits_of, pooled_measurement
from logitgof.regression.estimates import why_no_ridge
from logitgof.regression.performance import table_by_centre
from logitgof.regression.validation._validating import NAMES, Scored, Validator, measurement_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.95
_LABELS = {
    "auc": "AUC",
    "brier_score": "Brier score",
    "log_loss": "log loss",
    "slope": "calibration slope",
    "intercept": "calibration intercept",
}
_NOT_MEASURED = (
    "A figure is NaN where the held-out predictions are all alike, or separate the outcomes."
)
_OVERFITTED_SLOPE = 0.9
_SHRINK = (
    f"The calibration slope is under {_OVERFITTED_SLOPE}, so the predictions are too extreme for "
    "new rows. To shrink them, pass penalty='ridge' to fit and to validate."
)
# What the plot shows of each centre, and the value that is perfect, if one is.
_BY_CENTRE = {"auc": None, "slope": 1, "intercept": 0}
# A repair is stable if so many of the training parts choose it.
_STABLE = 0.8
# With no more clusters than this, a fold has about three.
_FEW_CLUSTERS = 32
# The calibration plot has a bin for so many of the rarer outcome, within these bounds.
_EVENTS_PER_BIN = 15
_FEWEST_BINS = 3
_MOST_BINS = 10
# The plot of repairs shows at most so many bars, and has room for at least so many.
_MOST_CHOICES = 12
_FEWEST_SLOTS = 4
# The greatest height of a figure, in inches; and the farthest slope or intercept that it shows.
_TALLEST, _WIDEST_AXIS = 12, 4


class Validation:
    """How a model, or the search that chose it, does on rows that it was not fitted to.

    Attributes
    ----------
    predictions : Series or DataFrame
        Each row's mean probability when it was held out. Several outcomes have a column each.
    notes : tuple of str
    """

    def __init__(
        self,
        validator: Validator,
        results: Sequence[list[Scored]],
        how: str,
        chosen: frozenset[tuple[str, str]],
        notes: Sequence[str],
        methods: str,
    ) -> None:
        self._methods = methods
        self._how = how
        self._chosen = chosen
        self._is_search = validator.search is not None
        self._estimates = {
            name: _mean_over(validator, results, name) for name in results[0][0].measures
        }
        self._apparent = {
            name: np.mean([measurement_among(name, rows).value for rows in validator.apparent])
            for name in NAMES
        }
        self._choices = {
            key: validator.choices[key] / validator.tally["parts"]
            for key in {*chosen, *validator.choices}
        }
        p = _mean_held_out_p(results)
        self._rows = validator.apparent[0]._replace(p=p)
        sample = validator.models[0].sample
        self._labels = sample.labels
        if len(p) == 2:
            self.predictions = pd.Series(p[1], sample.rows.labels)
        else:
            self.predictions = pd.DataFrame(p.T, sample.rows.labels, list(sample.labels))
        self.notes = (*notes, *_notes_on_parts(validator))
        if any(np.isnan(estimate.values[0]) for estimate in self._estimates.values()):
            self.notes += (_NOT_MEASURED,)
        can_shrink = not (validator.penalty or why_no_ridge(validator.models[0]))
        if can_shrink and self._estimates["slope"].values[0] < _OVERFITTED_SLOPE:
            self.notes += (_SHRINK,)
        self._by_fold = validator.by_fold
        self._centres = validator.centres.name if validator.centres else None

    @property
    def by_fold(self) -> pd.DataFrame:
        """Each held-out centre's figures: ``fold``, ``measure``, ``estimate``, ``low``, ``high``.

        The measures are those of ``performance()``. Random folds are those of the first draw.
        """
        if not self._by_fold:
            raise UnavailableError("The bootstrap has no folds. Use method='cv', or to_frame().")
        table, notes = table_by_centre(self._by_fold, "fold", _LEVEL)
        return noted(table.drop(columns="std_error"), [self._how, *notes])

    def to_frame(self) -> pd.DataFrame:
        """Return each measure on the fitted rows, and as it is estimated for new ones.

        Returns
        -------
        DataFrame
            A row for ``auc``, ``brier_score``, ``log_loss`` and ``slope``: ``apparent``,
            ``estimate``, and the ``low`` and ``high`` of a 95% interval.
        """
        rows = [
            [
                self._apparent[name],
                self._estimates[name].values[0],
                *limits_of(name, self._estimates[name], self._rows, _LEVEL),
            ]
            for name in NAMES
        ]
        table = pd.DataFrame(
            rows, pd.Index(NAMES, name="measure"), ["apparent", "estimate", "low", "high"]
        )
        return noted(table, [self._how, *self.notes])

    @property
    def gain(self) -> pd.Series:
        """How far refining lowers the held-out log loss: ``estimate``, ``low`` and ``high``."""
        self._check_search("gain")
        gain = self._estimates["gain"]
        return pd.Series(
            [gain.values[0], *gain.limits(_LEVEL)[:, 0]], ["estimate", "low", "high"], name="gain"
        )

    @property
    def choices(self) -> pd.DataFrame:
        """The ``share`` of the training parts that gave each ``variable`` each ``kind`` of repair.

        ``chosen`` says whether the search on all the rows did so.
        """
        self._check_search("choices")
        rows = sorted(
            ((*key, share, key in self._chosen) for key, share in self._choices.items()),
            key=lambda row: (-row[2], row[:2]),
        )
        return pd.DataFrame(rows, columns=["variable", "kind", "share", "chosen"]).astype(
            {"share": float, "chosen": bool}
        )

    def summary(self) -> Summary:
        """Return the measures and, after a search, whether it helped and what was stable.

        Returns
        -------
        Summary
        """
        rows = [
            [_LABELS[name], *map(format_number, row)]
            for name, row in zip(NAMES, self.to_frame().to_numpy(), strict=True)
        ]
        table = Table(["", "apparent", "validated", "95% low", "high"], rows, "lrrrr")
        return Summary("Validation", [self._how, *self._findings()], [table], self.notes)

    def methods_text(self) -> str:
        """Return a paragraph on the model, any search and the validation, and then its references.

        Returns
        -------
        str
        """
        return self._methods

    def plot(self) -> list[Axes]:
        """Draw the held-out calibration; after a search, its gain and choices; and any centres.

        Returns
        -------
        list of Axes
        """
        panels: list[tuple[float, Callable[[Axes], None]]] = [(4.6, self._plot_calibration)]
        if self._is_search:
            panels += [(2.2, self._plot_gain), (4.4, self._plot_choices)]
        if self._centres:
            by_measure = dict(list(self.by_fold.groupby("measure")))
            shown = [name for name in _BY_CENTRE if name in by_measure]
            panels += [(2.8, partial(self._plot_centres, name, by_measure[name])) for name in shown]
        widths = [width for width, _ in panels]
        height = max(4.3, 0.2 * len(self._by_fold)) if self._centres else 4.3
        axes = pyplot().subplots(
            1,
            len(widths),
            figsize=(sum(widths), min(height, _TALLEST)),
            width_ratios=widths,
            squeeze=False,
            layout="constrained",
        )[1][0]
        for ax, (_, draw) in zip(axes, panels, strict=True):
            draw(ax)
        return list(axes)

    def _plot_centres(self, name: str, table: pd.DataFrame, ax: Axes) -> None:
        y = np.arange(len(table))
        has_limits = table.low.notna().to_numpy()
        ax.plot(table.estimate[has_limits], y[has_limits], "o", ms=4)
        ax.plot(table.estimate[~has_limits], y[~has_limits], "x", ms=4, color="0.5")
        ax.hlines(y, table.low, table.high, lw=1)
        if name != "auc":  # A tiny centre's limits would squeeze all the others.
            low, high = ax.get_xlim()
            ax.set_xlim(max(low, -_WIDEST_AXIS), min(high, _WIDEST_AXIS))
        perfect = _BY_CENTRE[name]
        ax.axvline(
            self._estimates[name].values[0] if perfect is None else perfect,
            color="0.4",
            lw=1,
            ls="--",
        )
        key = (
            f"95% limits{'' if has_limits.all() else ' (x: none)'}\ndashed: "
            f"{'overall' if perfect is None else 'perfect'}"
        )
        is_labelled = name == next(iter(_BY_CENTRE)) and 0.2 * len(y) <= _TALLEST
        ax.set_yticks(y, [literal(str(label)) if is_labelled else "" for label in table.fold])
        ax.set(ylim=(len(y) - 0.5, -0.5), xlabel=f"{_LABELS[name]}\n{key}")
        if is_labelled:
            ax.set_title(literal(f"Each held-out {self._centres}"))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _check_search(self, name: str) -> None:
        if not self._is_search:
            raise UnavailableError(
                f"Only a search has {name}. Use validate(refine(...)), or to_frame()."
            )

    def _findings(self) -> list[str]:
        if not self._is_search:
            return []
        choices = self.choices
        if choices.empty:
            return [
                "Refining made no repair, in any training part, so it neither helped nor harmed."
            ]
        findings = []
        if not self._chosen:
            findings.append("The search made no repair on all the rows, but did in some parts.")
        findings.append(_finding_on_gain(*self.gain))
        return findings + _findings_on_stability(choices)

    def _plot_gain(self, ax: Axes) -> None:
        estimate, low, high = self.gain
        ax.errorbar([0], [estimate], [[estimate - low], [high - estimate]], fmt="o", capsize=4)
        ax.axhline(0, color="0.4", lw=1, ls="--")
        ax.set(
            xticks=[], ylabel="fall in held-out log loss, with 95% limits", title="Gain of refining"
        )

    def _plot_choices(self, ax: Axes) -> None:
        choices = self.choices[:_MOST_CHOICES]
        labels = [literal(f"{row.variable}: {row.kind}") for row in choices.itertuples()]
        colours = np.where(choices.chosen, "C0", "0.7").tolist()
        ax.barh(range(len(labels)), choices.share, 0.6, color=colours)
        ax.set_yticks(range(len(labels)), labels)
        ax.set(
            xlim=(0, 1),
            ylim=(max(len(labels), _FEWEST_SLOTS) - 0.5, -0.5),
            xlabel="share of the training parts",
            title="Repairs (blue: in the refined model)" if labels else "No part made a repair",
        )

    def _plot_calibration(self, ax: Axes) -> None:
        rows = self._rows.take(self._rows.is_informative & ~np.isnan(self._rows.p[0]))
        if len(rows.p) == 2:
            labels = {1: "observed, in bins"}
        else:
            labels = {outcome: literal(str(label)) for outcome, label in enumerate(self._labels)}
        top = 0.0
        for outcome, label in labels.items():
            top = max(top, _plot_bins(ax, rows, outcome, label))
        ax.plot([0, top], [0, top], "--", color="0.4", lw=1, label="perfect calibration")
        ax.set(
            xlabel="held-out probability",
            ylabel="observed proportion",
            title="Calibration on held-out rows",
        )
        ax.set_box_aspect(1)
        ax.legend(fontsize="small", frameon=False)


def _plot_bins(ax: Axes, rows: Predicted, outcome: int, label: str) -> float:
    """Draw an outcome's observed shares against its predicted ones, and return the highest end."""
    events = rows.counts[outcome].sum()
    rarer_count = min(events, rows.counts.sum() - events)
    bin_count = int(np.clip(rarer_count / _EVENTS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    weights = rows.weighted.sum(axis=0)
    bins = equal_bins(rows.p[outcome], weights, bin_count)
    sizes = np.bincount(bins, weights)
    predicted = np.bincount(bins, rows.p[outcome] * weights) / sizes
    observed = np.bincount(bins, rows.weighted[outcome]) / sizes
    trials = np.bincount(bins, rows.counts.sum(axis=0))
    low, high = clopper_pearson(observed * trials, trials, _LEVEL)
    is_independent = rows.sampling is None and rows.groups is None
    bars = np.abs([observed - low, high - observed]) if is_independent else None
    ax.errorbar(predicted, observed, bars, fmt="o-", ms=4, lw=1, label=label)
    return float(np.fmax(predicted.max(), high.max()))


def _finding_on_gain(estimate: float, low: float, high: float) -> str:
    if low > 0:
        verb = "helped"
    elif high < 0:
        verb = "harmed"
    else:
        verb = "did not clearly help"
    if estimate > 0:
        change = f"lowered the log loss by {estimate:.4f} ({low:.4f} to {high:.4f})"
    else:
        change = f"raised the log loss by {abs(estimate):.4f} ({-high:z.4f} to {-low:z.4f})"
    return f"Refining {verb} on held-out rows: it {change}."


def _findings_on_stability(choices: pd.DataFrame) -> list[str]:
    is_stable = choices.share >= _STABLE
    findings = []
    for title, is_listed in (
        ("Stable repairs", is_stable),
        ("Unstable repairs of the refined model", choices.chosen & ~is_stable),
    ):
        if is_listed.any():
            repairs = with_and(
                f"{row.kind} of {row.variable} ({row.share:.0%})"
                for row in choices[is_listed].itertuples()
            )
            findings.append(f"{title}, with the share of parts that chose each: {repairs}.")
    if not is_stable.any():
        findings.append("No repair was stable.")
    return findings


def _mean_held_out_p(results: Sequence[list[Scored]]) -> Array:
    """Average each row's probabilities over the draws and copies; NaN if it was never held out."""
    scores = [scored for copies in results for scored in copies]
    with np.errstate(invalid="ignore"):
        expected_counts = sum(scored.p * scored.trials for scored in scores)
        return np.asarray(expected_counts / sum(scored.trials for scored in scores))


def _mean_over(validator: Validator, results: Sequence[list[Scored]], name: str) -> Wald:
    """Average the draws, and their influences, within each copy; then pool the copies."""
    means = []
    for scores in zip(*results, strict=True):
        draws = [scored.measures[name] for scored in scores]
        draws = [draw for draw in draws if not math.isnan(draw.value)] or draws
        mean = float(np.mean([draw.value for draw in draws]))
        influence = sum(draw.influence for draw in draws) / len(draws)
        means.append(Measurement(mean, np.asarray(influence)))
    return pooled_measurement(means, validator.apparent, validator.splitter.counts.sum())


def _notes_on_parts(validator: Validator) -> Iterator[str]:
    tally = validator.tally
    parts = tally["parts"]
    if (noun := validator.splitter.noun) != "row":
        if grouping := validator.models[0].sample.options.get("held_out"):
            yield (
                f"Each {noun} of {grouping} stays whole, and is predicted as a new one. The other "
                "groupings cross it, and are averaged over too."
            )
        else:
            yield f"Each {noun} stays whole, and is predicted as a new one."
    if (
        noun == "cluster"
        and validator.splitter.units.max() < _FEW_CLUSTERS
        and validator.by_fold
        and not validator.centres
    ):
        yield (
            "A fold holds few clusters, and the validated AUC compares rows within a fold. So it "
            "leaves out most differences between clusters, and may even exceed the apparent one."
        )
    if validator.centres:
        yield (
            "The validated AUC compares rows within a centre. The intervals are for centres like "
            "these together; by_fold shows how far one may differ."
        )
    elif validator.splitter.duplicates is not None:
        yield "Some rows look like copies, as after oversampling, so those stay in one fold."
    if tally["separated"]:
        yield (
            f"{tally['separated']} of {parts} training parts were separated. An outcome that such "
            "a part rules out counts with a probability of 0.5 / (its outcomes + 1), which keeps "
            "the log loss finite."
        )
    if count := math.ceil(tally["unknown"] / len(validator.models)):
        yield (
            f"{count} of {parts} training parts could not predict some rows, as when they lack a "
            "level. Those rows get the part's overall rate."
        )
