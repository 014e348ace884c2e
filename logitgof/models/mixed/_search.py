"""What a mixed model may lack, and how to mend it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from logitgof.core import ROUGH, Array, InfeasibleTestError, InputError, listed
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.sources import edited
from logitgof.models import LINKS
from logitgof.models.mixed._candidates import cluster_means, in_r, probes, row_term
from logitgof.models.mixed._fitted import LINKS_TAKEN, FittedMixed
from logitgof.models.mixed._modes import RandomDesign, modes_of
from logitgof.models.mixed._scores import MixedScores
from logitgof.verdict import (
    LEVEL,
    Addition,
    Candidate,
    Lister,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    wrong_link,
)

# The candidates' columns are held while they take at most 480 MB.
_MOST_VALUES = 6e7
_SHARE_OF_WIDE = 0.4


class SearchedMixed(FittedMixed):
    scores: MixedScores

    @property
    def events(self) -> float:
        return float(min(self._y.sum(), (self.glmm.trials - self._y).sum()))

    @property
    def predictor(self) -> Array:
        return np.where(self.plain.kept, self.glmm.basis @ self.maximum.beta, np.nan)

    @property
    def links(self) -> list[str]:
        return [name for name in LINKS_TAKEN if name != self.link]

    def score_candidates(self) -> tuple[MixedScores, list[str]]:
        rows, covariates = self.rows, list(self.covariates.values())
        lister = Lister(rows, self.counts, self.plain.data.model.space)
        terms, notes = lister.for_a_model(covariates, self._fixed.coefficients())
        terms = [
            replace(
                one,
                term=in_r(one.term),
                share=one.share * (_SHARE_OF_WIDE if one.kind == "shape" and one.width > 1 else 1),
            )
            for one in terms
        ]
        terms = [*cluster_means(covariates, self.groupings, rows), *terms]
        room = int(
            np.sum(np.cumsum([one.width for one in terms]) * len(self.counts) <= _MOST_VALUES)
        )
        if left_out := [one.term for one in terms[room:]]:
            notes.append(f"On so many rows the search leaves out {listed(left_out, 3)}.")
        columns = np.empty((len(self.counts), sum(one.width for one in terms[:room])))
        for one, first in zip(
            terms[:room], np.cumsum([0, *(one.width for one in terms)]), strict=False
        ):
            assert one.columns is not None
            columns[:, first : first + one.width] = one.columns(slice(None)).T
        has_rows_own = any(len(one.labels) == len(self.counts) for one in self.groupings)
        by_row = (
            row_term(rows, self.groupings) if self.data.has_counts and not has_rows_own else None
        )
        return MixedScores(
            self.fits,
            terms[:room],
            columns,
            list(probes(covariates, self.groupings, rows.design, by_row)),
        ), notes

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return _MixedDiagnosis(self.advice(self, tail), pvalue, None)

    def sample_of(self, rows: Array, step: int) -> Array:
        main = self.groupings[0]
        return np.asarray(
            rows[main.codes[rows] % step == 0] if len(main.labels) > 50 * step else rows[::step]
        )

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        """Λ is held, which is enough to rank other columns. Another link needs a whole fit."""
        if link:
            return self._fitted_afresh(
                lambda: self._with(self.data.rows.model.design, LINKS[link]), rows
            )
        model, y = self.glmm.take(rows, basis), self._y[rows]
        start = basis.T @ self.predictor[rows]
        modes = modes_of(
            RandomDesign(model, self.maximum.theta),
            y[:, None],
            start[:, None],
            self.fits.u,
            ROUGH / 100,
            True,
        )
        logs = model.link(modes.eta[:, 0]).logs()
        losses = -(y * logs.success + (model.trials - y) * logs.failure)
        shared = (modes.loss[0] + modes.curvature.log_determinant[0] / 2 - losses.sum()) / len(y)
        unsteady = np.count_nonzero(np.abs(modes.weights[:, 0]) < 1e-4 * model.trials)
        return Refit(
            losses + shared, np.exp(logs), basis.shape[1] + len(self.maximum.theta), int(unsteady)
        )

    def _fitted_afresh(self, build: Callable[[], "SearchedMixed"], rows: Array) -> Refit:
        """Return another model's whole fit, with its gain spread over the rows of this one's
        `refit`.
        """
        given = self.refit(ColumnSpace(self.rows.design[rows]).basis, rows)
        try:
            other = build()
            gain = self._by(other.points).maximum.loss - other.maximum.loss
        except (InfeasibleTestError, InputError):
            return given._replace(losses=given.losses + np.inf)
        p = other.fitted[self._order][rows]
        added = other.parameters - self.parameters
        return Refit(
            given.losses - gain / len(self.counts),
            np.array([p, 1 - p]),
            given.parameters + added,
            given.unsteady,
        )

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        term = self.scores.candidates[place]
        if columns := term.untamed or term.columns:
            basis = np.hstack([basis, new_directions(basis, columns(rows))])
        elif term.kind == "link":
            basis = np.hstack([basis, new_directions(basis, self.predictor[None, rows] ** 2)])
        return self.refit(basis, rows)

    def adapted(self, repair: Repair) -> Repair:
        return repair._replace(
            added=tuple(one._replace(code=in_r(one.code)) for one in repair.added)
        )

    def _finding(self, kind: str, names: tuple[str, ...]) -> Candidate:
        return next(
            one for one in self.evidence.in_order() if (one.kind, one.covariates) == (kind, names)
        )

    def _grouping_of(self, finding: Candidate) -> int:
        if finding.kind == "cluster-mean":
            return next(
                j
                for j, one in enumerate(self.groupings)
                if finding.term.endswith(f", {', '.join(one.codes_written)})")
            )
        return next(one.grouping for one in self.scores.probes if one.candidate is finding)

    def own_repairs(self, kind: str, names: tuple[str, ...]) -> list[Repair]:
        finding = self._finding(kind, names)
        if finding.columns:
            return [Repair(kind, names, (Addition(finding.term, finding.columns),))]
        changes = [] if kind == "random-effects" else [(finding.term, "")]
        if kind == "random-slope":
            term, (first, *others) = (
                self.covariates[names[0]].term,
                self.groupings[self._grouping_of(finding)].terms,
            )
            assert term is not None
            # A factor's slopes hold an intercept of their own, so they go into the term that is
            # there.
            changes *= not self.rows.names[term.columns[0]].endswith("]")
            is_alone = (
                sum(one.text == first.text for grouping in self.groupings for one in grouping.terms)
                == 1
            )
            if is_alone and not others:
                effects, grouping = first.text[1:].split(" | ", 1)
                changes.append(
                    (f"({f'{effects} + {term.name}'.removeprefix('1 + ')} | {grouping}", first.text)
                )
            elif not changes and len(term.columns) == 1:
                changes.append(
                    (finding.term.replace(term.name, f"as.numeric(factor({term.name}))", 1), "")
                )
        return [self._random_repair(finding, new, old) for new, old in changes]

    def _random_repair(self, finding: Candidate, new: str, old: str) -> Repair:
        rows, replaced = self.given_rows, (TermColumns(old, (), (), range(0)),) * bool(old)

        @cache
        def build() -> "SearchedMixed":
            formula = edited(str(rows.source.formula), rows, [old] * bool(old), [new])
            assert rows.source.table is not None
            return self.with_right_side(
                rows.source.rewritten(formula, rows.source.table, rows.positions), None, ()
            )

        added = (Addition(new, lambda some: self.rows.design[some, :0].T),)
        return Repair(
            finding.kind,
            finding.covariates,
            added,
            replaced,
            len(replaced),
            refits=partial(self._fitted_afresh, build),
        )

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind == "link":
            return wrong_link(self.link)
        finding = self._finding(candidate.kind, candidate.covariates)
        remedy = f"Try adding `{finding.term}`"
        if finding.kind == "dispersion":
            return Message(
                "the counts vary more than the random terms allow (overdispersion)", remedy
            )
        grouping, name = self.groupings[self._grouping_of(finding)], "".join(finding.covariates)
        if finding.kind == "random-slope":
            return Message(
                f"the slope of {name} varies between the groups of {grouping.name}", remedy
            )
        if finding.kind == "cluster-mean":
            return Message(
                f"the random effects of {grouping.name} go with its mean of {name}, so the effect "
                f"of {name} between groups is not that within them",
                remedy,
            )
        modes = self._modes[grouping.name][:, 0]
        farthest = grouping.labels[np.argsort(-np.abs(modes - np.median(modes)), kind="stable")[:3]]
        return Message(
            f"the random effects of {grouping.name} are not normal",
            f"See plot_random_effects(). The groups that stand out most are {listed(farthest)}: "
            "check them, and pass covariates= with whatever may set some groups apart",
        )


class _MixedDiagnosis(ModelDiagnosis):
    def blamed(self) -> tuple[str, ...]:
        """The model draws the faults of its random part itself."""
        chosen = self.pvalue <= LEVEL and not self.advice.beyond_terms and self.advice.chosen
        return super().blamed() if chosen and chosen.repair.is_drawn else ()
