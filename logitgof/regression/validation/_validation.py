"""What `validate` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logitgof.core import (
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
from logitgof.inference import Wald, pooled_wald
from logitgof.models import equal_bins
from logitgof.models.measures import Measurement, limits_of
from logitgof.regression.validation._validating import NAMES, Scored, Validator, measurement_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.95
_LABELS = {
    "auc": "AUC",
    "brier_score": "Brier score",
    "log_loss": "log loss",
    "slope": "calibration slope",
}
_NOT_MEASURED = (
    "A figure is NaN where the held-out predictions are all alike, or separate the outcomes."
)
# A repair is stable if so many of the training parts choose it.
_STABLE = 0.8
_MOST_BINS, _EVENTS_PER_BIN, _MOST_CHOICES = 10, 15, 12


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
    ) -> None:
        sample, self._how, self._chosen = validator.models[0].sample, how, chosen
        self._is_search, self._rows = validator.search is not None, validator.apparent[0]
        self._found = {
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
        with np.errstate(invalid="ignore"):
            each = [one for copies in results for one in copies]
            p = sum(one.p * one.trials for one in each) / sum(one.trials for one in each)
        self._rows, self._labels = self._rows._replace(p=np.asarray(p)), sample.labels
        index, p = sample.rows.labels, self._rows.p
        self.predictions = (
            pd.Series(p[1], index) if len(p) == 2 else pd.DataFrame(p.T, index, list(sample.labels))
        )
        self.notes = (
            *notes,
            *_notes_on_parts(validator),
            *[_NOT_MEASURED] * any(np.isnan(one.values[0]) for one in self._found.values()),
        )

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
                self._found[name].values[0],
                *limits_of(name, self._found[name], self._rows, _LEVEL),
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
        found = self._found["gain"]
        return pd.Series(
            [found.values[0], *found.limits(_LEVEL)[:, 0]], ["estimate", "low", "high"], name="gain"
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

    def plot(self) -> list[Axes]:
        """Draw the held-out calibration; and after a search, its gain and its choices.

        Returns
        -------
        list of Axes
        """
        widths = [4.4, 2.2, 4.4] if self._is_search else [4.8]
        axes = pyplot().subplots(
            1,
            len(widths),
            figsize=(sum(widths), 4.3),
            width_ratios=widths,
            squeeze=False,
            layout="constrained",
        )[1][0]
        self._plot_calibration(axes[0])
        if self._is_search:
            (estimate, low, high), choices = self.gain, self.choices[:_MOST_CHOICES]
            axes[1].errorbar(
                [0], [estimate], [[estimate - low], [high - estimate]], fmt="o", capsize=4
            )
            axes[1].axhline(0, color="0.4", lw=1, ls="--")
            axes[1].set(
                xticks=[],
                ylabel="fall in held-out log loss, with 95% limits",
                title="Gain of refining",
            )
            labels = [literal(f"{row.variable}: {row.kind}") for row in choices.itertuples()]
            axes[2].barh(
                range(len(labels)),
                choices.share,
                0.6,
                color=np.where(choices.chosen, "C0", "0.7").tolist(),
            )
            axes[2].set_yticks(range(len(labels)), labels)
            title = "Repairs (blue: in the refined model)" if labels else "No part made a repair"
            axes[2].set(
                xlim=(0, 1),
                ylim=(max(len(labels), 4) - 0.5, -0.5),
                xlabel="share of the training parts",
                title=title,
            )
        return list(axes)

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
        (estimate, low, high), choices = self.gain, self.choices
        if choices.empty:
            return [
                "Refining made no repair, in any training part, so it neither helped nor harmed."
            ]
        verb = "helped" if low > 0 else "harmed" if high < 0 else "did not clearly help"
        words = [
            f"Refining {verb} on held-out rows: it {'lowered' if estimate > 0 else 'raised'} the "
            f"log loss by {abs(estimate):.4f} (gain {low:.4f} to {high:.4f})."
        ]
        if not self._chosen:
            words.insert(0, "The search made no repair on all the rows, but did in some parts.")
        stable = choices.share >= _STABLE
        for title, some in (
            ("Stable repairs", stable),
            ("Unstable repairs of the refined model", choices.chosen & ~stable),
        ):
            if some.any():
                each = (
                    f"{row.kind} of {row.variable} ({row.share:.0%})"
                    for row in choices[some].itertuples()
                )
                words.append(f"{title}, with the share of parts that chose each: {with_and(each)}.")
        return words + ["No repair was stable."] * (not stable.any())

    def _plot_calibration(self, ax: Axes) -> None:
        rows = self._rows.take(self._rows.is_informative & ~np.isnan(self._rows.p[0]))
        weights, top = rows.weighted.sum(axis=0), 0.0
        for place in range(len(rows.p) == 2, len(rows.p)):
            events = min(rows.counts[place].sum(), rows.counts.sum() - rows.counts[place].sum())
            count = int(np.clip(events / _EVENTS_PER_BIN, 3, _MOST_BINS))
            bins = equal_bins(rows.p[place], weights, count)
            sizes, trials = np.bincount(bins, weights), np.bincount(bins, rows.counts.sum(axis=0))
            x, seen = (
                np.bincount(bins, own) / sizes
                for own in (rows.p[place] * weights, rows.weighted[place])
            )
            low, high = clopper_pearson(seen * trials, trials, _LEVEL)
            label = literal(str(self._labels[place])) if len(rows.p) > 2 else "observed, in bins"
            is_independent = rows.sampling is None and rows.groups is None
            ax.errorbar(
                x,
                seen,
                np.abs([seen - low, high - seen]) if is_independent else None,
                fmt="o-",
                ms=4,
                lw=1,
                label=label,
            )
            top = max(top, x.max(), high.max())
        ax.plot([0, top], [0, top], "--", color="0.4", lw=1, label="perfect calibration")
        ax.set(
            xlabel="held-out probability",
            ylabel="observed proportion",
            title="Calibration on held-out rows",
        )
        ax.legend(fontsize="small", frameon=False)


def _mean_over(validator: Validator, results: Sequence[list[Scored]], name: str) -> Wald:
    """Average the draws, and their influences, within each copy; then pool the copies."""
    each = []
    for rows, scored in zip(validator.apparent, zip(*results, strict=True), strict=True):
        own = [one.measures[name] for one in scored]
        own = [one for one in own if not math.isnan(one.value)] or own
        influence = sum(one.influence for one in own) / len(own)
        each.append(
            Measurement(float(np.mean([one.value for one in own])), np.asarray(influence)).wald(
                rows
            )
        )
    return pooled_wald(each, validator.splitter.counts.sum())


def _notes_on_parts(validator: Validator) -> Iterator[str]:
    tally, parts = validator.tally, validator.tally["parts"]
    if (noun := validator.splitter.noun) != "row":
        crossed = validator.models[0].sample.options.get("held_out")
        yield (
            f"Each {noun}{f' of {crossed}' if crossed else ''} stays whole, and is predicted as a "
            "new one." + " The other groupings cross it, and are averaged over too." * bool(crossed)
        )
    if validator.splitter.duplicates is not None:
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
