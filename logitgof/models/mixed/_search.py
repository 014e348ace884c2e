"""What a mixed model may lack, and how to mend it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from logitgof.core import Array, InfeasibleTestError, InputError, listed
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.sources import edited
from logitgof.models import LINKS
from logitgof.models.mixed._candidates import (
    CLUSTER_MEAN,
    NON_NORMAL,
    RANDOM_SLOPE,
    cluster_means,
    in_r,
    probes,
    row_term,
)
from logitgof.models.mixed._fitted import LINKS_TAKEN, FittedMixed
from logitgof.models.mixed._likelihood import NEARLY, maximum_likelihood
from logitgof.models.mixed._modes import RandomDesign, modes_of
from logitgof.models.mixed._scores import MixedScores
from logitgof.numerics import ROUGH
from logitgof.verdict import (
    LEVEL,
    OVERDISPERSION,
    WRONG_LINK,
    Addition,
    Candidate,
    CandidateLister,
    Kind,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    favouring_squares,
    wrong_link,
)

# The candidates' columns are held while they take at most 480 MB.
_MOST_VALUES = 6e7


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
        lister = CandidateLister(rows, self.counts, self.plain.data.model.space)
        terms, notes = lister.for_a_model(covariates, self._fixed)
        terms = [*cluster_means(covariates, self.groupings, rows), *map(_for_lme4, terms)]
        ends = np.cumsum([one.width for one in terms], dtype=int)
        room = np.count_nonzero(ends * len(self.counts) <= _MOST_VALUES)
        terms, left_out = terms[:room], [one.term for one in terms[room:]]
        if left_out:
            notes.append(f"On so many rows the search leaves out {listed(left_out, 3)}.")
        columns = np.empty((len(self.counts), sum(one.width for one in terms)))
        for one, end in zip(terms, ends[:room], strict=True):
            assert one.columns is not None
            columns[:, end - one.width : end] = one.columns(slice(None)).T
        has_row_effect = any(len(one.labels) == len(self.counts) for one in self.groupings)
        may_disperse = self.data.has_counts and not has_row_effect
        by_row = row_term(rows, self.groupings) if may_disperse else None
        others = list(probes(covariates, self.groupings, rows.design, by_row))
        return MixedScores(self.fits, terms, columns, others), notes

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
        """Fit another model in full, and spread its gain over the rows of this one's `refit`."""
        given = self.refit(ColumnSpace(self.rows.design[rows]).basis, rows)
        try:
            other = build()
            if "maximum" not in vars(other):
                start = other.plain.coordinates
                other.maximum = maximum_likelihood(other.glmm, other._y, start, NEARLY)
            gain = self._by(other.quadrature).maximum.loss - other.maximum.loss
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

    def widened(self, place: int, basis: Array, rows: Array) -> Refit | None:
        term = self.scores.candidates[place]
        if columns := term.raw_columns or term.columns:
            basis = np.hstack([basis, new_directions(basis, columns(rows))])
        elif term.kind == WRONG_LINK:
            basis = np.hstack([basis, new_directions(basis, self.predictor[None, rows] ** 2)])
        else:  # A random term takes a whole fit.
            return None
        return self.refit(basis, rows)

    def adapted(self, repair: Repair) -> Repair:
        return repair._replace(
            added=tuple(one._replace(code=in_r(one.code)) for one in repair.added)
        )

    def _finding(self, kind: Kind, names: tuple[str, ...]) -> Candidate:
        return next(
            one for one in self.evidence.in_order() if (one.kind, one.covariates) == (kind, names)
        )

    def own_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        finding = self._finding(kind, names)
        if finding.columns:
            return [Repair(kind, names, (Addition(finding.term, finding.columns),))]
        if kind == RANDOM_SLOPE:
            return list(self._slope_repairs(finding))
        return [] if kind == NON_NORMAL else [self._random_repair(finding, finding.term)]

    def _slope_repairs(self, finding: Candidate) -> Iterator[Repair]:
        """Offer the slope as a term of its own, and correlated with the effects already there."""
        term = self.covariates[finding.covariates[0]].term
        assert term is not None
        # In (0 + f | g) a factor would bring a second intercept.
        is_factor = self.rows.names[term.columns[0]].endswith("]")
        if not is_factor:
            yield self._random_repair(finding, finding.term)
        first, *others = self.groupings[finding.grouping].terms
        # A nested term, such as (1 | a / b), is written once for several groupings.
        uses = sum(one.text == first.text for grouping in self.groupings for one in grouping.terms)
        if uses == 1 and not others:
            effects, grouping = first.text.removeprefix("(").split(" | ", 1)
            effects = f"{effects} + {term.name}".removeprefix("1 + ")
            yield self._random_repair(finding, f"({effects} | {grouping}", first.text)
        elif is_factor and len(term.columns) == 1:
            as_number = f"as.numeric(factor({term.name}))"
            yield self._random_repair(finding, finding.term.replace(term.name, as_number, 1))

    def _random_repair(self, finding: Candidate, new: str, *old: str) -> Repair:
        """Add the random term `new`, in place of any `old` one."""
        rows = self.given_rows
        replaced = tuple(TermColumns(text, (), (), range(0)) for text in old)

        @cache
        def build() -> "SearchedMixed":
            formula = edited(str(rows.source.formula), rows, old, [new])
            assert rows.source.table is not None
            rewritten = rows.source.rewritten(formula, rows.source.table, rows.positions)
            return self.with_right_side(rewritten, None, ())

        # A random term adds no column to the design.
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
        if candidate.kind == WRONG_LINK:
            return wrong_link(self.link)
        finding = self._finding(candidate.kind, candidate.covariates)
        remedy = f"Try adding `{finding.term}`"
        if finding.kind == OVERDISPERSION:
            return Message(
                "the counts vary more than the random terms allow (overdispersion)", remedy
            )
        grouping, name = self.groupings[finding.grouping], "".join(finding.covariates)
        if finding.kind == RANDOM_SLOPE:
            return Message(
                f"the slope of {name} varies between the groups of {grouping.name}", remedy
            )
        if finding.kind == CLUSTER_MEAN:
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


def _for_lme4(candidate: Candidate) -> Candidate:
    return replace(favouring_squares(candidate), term=in_r(candidate.term))


class _MixedDiagnosis(ModelDiagnosis):
    def blamed(self) -> tuple[str, ...]:
        """The model draws the faults of its random part itself."""
        chosen = self.pvalue <= LEVEL and not self.advice.beyond_terms and self.advice.chosen
        return super().blamed() if chosen and chosen.repair.kind.is_drawn else ()
