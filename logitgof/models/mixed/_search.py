"""What a mixed model may lack, and how to mend it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from logitgof.core import Array, InfeasibleTestError, InputError, listed
from logitgof.dependence import Scoring
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.formulas import Node, TermColumns
from logitgof.inputs.sources import edited, spelled
from logitgof.models import SMALLEST_PROBABILITY
from logitgof.models.mixed._candidates import (
    CLUSTER_MEAN,
    NON_NORMAL,
    RANDOM_SLOPE,
    as_number,
    cluster_means,
    further_intercepts,
    in_r,
    probes,
    row_term,
    slope_term,
)
from logitgof.models.mixed._fitted import FittedMixed
from logitgof.models.mixed._scores import MixedScores, Probe, link_column
from logitgof.models.mixed.fitting import (
    NEARLY,
    MixedFits,
    RandomDesign,
    maximum_likelihood,
    modes_of,
    with_first_outcome,
)
from logitgof.numerics import ROUGH
from logitgof.verdict import (
    GROUPS,
    LEVEL,
    OVERDISPERSION,
    WRONG_LINK,
    Addition,
    Candidate,
    CandidateLister,
    Covariate,
    Kind,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    Tangent,
    favouring_squares,
    wrong_link,
)

# The candidates' columns are held while they take at most 480 MB.
_MOST_VALUES = 6e7
# A sample of the rows takes whole groups if that leaves more than so many of them.
_FEWEST_SAMPLED_GROUPS = 50
# The determinant is not at a minimum at the modes, so they are found closer than a plain refit.
_MODE_TOLERANCE = ROUGH / 100
# A row with less information than this for each trial is fitted at about 0 or 1.
_UNSTEADY_WEIGHT = 1e-4


class SearchedMixed(FittedMixed):
    scores: MixedScores
    takes_random_intercept = True

    @property
    def events(self) -> float:
        totals = self.fits.counts.sum(axis=(1, 2))
        return float(totals.sum() - totals.max())

    @property
    def predictor(self) -> Array:
        return np.where(self.plain.kept, self.glmm.basis @ self.maximum.beta, np.nan)

    @property
    def links(self) -> list[str]:
        return [name for name in self.plain.links if name != self.link]

    def score_candidates(self) -> tuple[MixedScores, list[str]]:
        rows = self.rows
        covariates = self.covariates_with_terms
        lister = CandidateLister(rows, self.counts, ColumnSpace(rows.design))
        terms, notes = lister.for_a_model(covariates, self._fixed_coefficients)
        means = cluster_means(filter(self.has_group_means, covariates), self.groupings, rows)
        terms = [*means, *(replace(favouring_squares(t), term=self.spelled(t.term)) for t in terms)]
        terms, left_out = _within_memory(terms, len(self.counts))
        if left_out:
            notes.append(f"On so many rows the search leaves out {listed(left_out, 3)}.")
        columns = _stacked_columns(terms, len(self.counts))
        random_probes = list(probes(covariates, self.groupings, rows, self._dispersion_term()))
        labels = [self.covariates[label.name] for label in self.labels_to_try]
        scoring = Scoring.suited_to(self.sample.counts, True)
        random_probes += further_intercepts(labels, self.groupings, scoring)
        return MixedScores(self.fits, terms, columns, [*random_probes, *self.own_probes()]), notes

    def own_probes(self) -> Iterator[Probe]:
        """Yield the faults that only this family can have."""
        yield from ()

    def has_group_means(self, covariate: Covariate) -> bool:
        return True

    def spelled(self, code: str) -> str:
        """Write a suggested term so that lme4 and clmm can read it too."""
        return in_r(code)

    def tangent(self) -> Tangent:
        """The probabilities are those of the groups as they were fitted."""
        fits = self.fits
        model = fits.model
        kept = np.flatnonzero(self.plain.kept)
        p = model.response.probabilities(fits.modes.eta)[:, kept, 0]
        spreads = np.sum(p * (1 - p), axis=0) / 2
        chosen, copies = self.sampled_rows(kept, spreads, model.trials[kept])
        rows = kept[chosen]
        added = np.hstack([self.scores.columns[rows], link_column(fits)[rows]])
        response = model.response.take(rows)
        return Tangent(
            fits.modes.eta[rows].T,
            model.basis[rows].T[None],
            added.T[None],
            lambda eta: response.probabilities(eta[0].T).swapaxes(1, 2),
            fits.counts[:, rows, 0],
            copies,
            has_plateau=not response.is_concave,
        )

    def remedy_for_groups(self, finding: Candidate) -> str:
        return f"Try adding `{finding.term}`"

    def remedy_for_dependence(self, argument: str, names: Sequence[str]) -> str:
        if (
            argument == "cluster"
            and names
            and not any(list(names) == [node.text for node in g.factors] for g in self.groupings)
        ):
            return f"Try adding `(1 | {':'.join(spelled(name, 'native') for name in names)})`."
        return (
            "Try a random slope along the time, or a random term for the days, places or groups "
            f"that such rows share; or, for effects on the population, {argument}= in place of "
            "the random terms."
        )

    def _dispersion_term(self) -> str | None:
        """Return a random term for each row, if the rows hold counts and have no such term."""
        has_row_effect = any(
            len(grouping.labels) == len(self.counts) for grouping in self.groupings
        )
        if has_row_effect or not self.data.has_counts:
            return None
        return row_term(self.rows, self.groupings)

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return _MixedDiagnosis(self.advice(self, tail), pvalue, None)

    def sample_of(self, rows: Array, step: int) -> Array:
        main = self.groupings[0]
        if len(main.labels) > _FEWEST_SAMPLED_GROUPS * step:
            return np.asarray(rows[main.codes[rows] % step == 0])
        return rows[::step]

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        """The variances are held, which is enough to rank other columns.

        Another link needs a whole fit, and so do thresholds and rates, which move with the terms.
        """
        if link:
            return self._fitted_afresh(
                lambda: self._with_design(self.given_rows.design, link), rows
            )
        model = self.maximum.model.take(rows, basis)
        y = self._y[:, rows]
        start = basis.T @ self.predictor[rows]
        if len(model.response.alpha):
            try:
                maximum = maximum_likelihood(model, y, start, NEARLY)
            except InfeasibleTestError:
                return Refit(np.full(len(rows), np.inf), self.fits.outcomes().p[:, rows, 0], 0)
            model, modes, loss = maximum.model, MixedFits.at(maximum, y).modes, maximum.loss
        else:
            design = RandomDesign(model, self.maximum.theta)
            modes = modes_of(
                design, y[..., None], start[:, None], self.fits.u, _MODE_TOLERANCE, has_fixed=True
            )
            loss = modes.loss[0] + modes.curvature.log_determinant[0] / 2
        p = model.response.probabilities(modes.eta)[..., 0]
        logs = np.log(np.maximum(p, SMALLEST_PROBABILITY))
        losses = -np.sum(with_first_outcome(y, model.trials) * logs, axis=0)
        # The rows share equally what the integral over the effects adds to their own losses.
        shared = (loss - losses.sum()) / len(rows)
        unsteady = np.count_nonzero(np.abs(modes.weights[:, 0]) < _UNSTEADY_WEIGHT * model.trials)
        parameters = len(self.maximum.point) - len(self.maximum.beta) + basis.shape[1]
        return Refit(losses + shared, p, parameters, int(unsteady))

    def _fitted_afresh(self, build: Callable[[], "SearchedMixed"], rows: Array) -> Refit:
        """Fit another model in full, and spread its gain over the rows of this one's `refit`."""
        current = self.refit(ColumnSpace(self.rows.design[rows]).basis, rows)
        try:
            other = build()
            if "maximum" not in vars(other):  # It has no fit yet, and a rough one will do.
                start = other.plain.start
                other.maximum = maximum_likelihood(other.glmm, other._y, start, NEARLY)
            gain = self._with_quadrature(other.quadrature).maximum.loss - other.maximum.loss
        except (InfeasibleTestError, InputError):
            return current._replace(losses=current.losses + np.inf)
        p = other.fitted_probabilities().values[:, self._order[rows]]
        added = other.parameters - self.parameters
        return Refit(
            current.losses - gain / len(self.counts),
            p,
            current.parameters + added,
            current.unsteady,
        )

    def widened(self, place: int, basis: Array, rows: Array) -> Refit | None:
        term = self.scores.candidates[place]
        columns = term.raw_columns or term.columns
        if columns:
            basis = np.hstack([basis, new_directions(basis, columns(rows))])
        elif term.kind == WRONG_LINK:
            basis = np.hstack([basis, new_directions(basis, self.predictor[None, rows] ** 2)])
        else:  # A random term takes a whole fit.
            return None
        return self.refit(basis, rows)

    def adapted(self, repair: Repair) -> Repair | None:
        return repair._replace(
            added=tuple(
                addition._replace(code=self.spelled(addition.code)) for addition in repair.added
            )
        )

    def _finding(self, kind: Kind, names: tuple[str, ...]) -> Candidate:
        """Return the strongest candidate of a kind for these covariates."""
        return next(
            finding
            for finding in self.evidence.in_order()
            if (finding.kind, finding.covariates) == (kind, names)
        )

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        finding = self._finding(kind, names)
        if finding.columns:
            return [Repair(kind, names, (Addition(finding.term, finding.columns),))]
        if kind == RANDOM_SLOPE:
            return list(self._slope_repairs(finding))
        if kind == NON_NORMAL:
            return []
        return [self._random_repair(finding, finding.term)]

    def _slope_repairs(self, finding: Candidate) -> Iterator[Repair]:
        """Offer the slope as a term of its own, and correlated with the effects already there."""
        term = self.covariates[finding.covariates[0]].term
        assert term is not None
        # In (0 + f | g) a factor would bring a second intercept.
        is_factor = self.rows.has_levels(term)
        if not is_factor:
            yield self._random_repair(finding, finding.term)
        grouping = self.groupings[finding.grouping]
        first = grouping.terms[0]
        # A nested term, such as (1 | a / b), is written once for several groupings.
        written = [random.text for other in self.groupings for random in other.terms]
        if len(grouping.terms) == 1 and written.count(first.text) == 1:
            yield self._random_repair(finding, _with_slope(first.bar, term.name), first.text)
        elif is_factor and len(term.columns) == 1:
            yield self._random_repair(finding, slope_term(as_number(term), grouping))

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
        added = (Addition(new, lambda places: self.rows.design[places, :0].T),)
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
        grouping = self.groupings[finding.grouping]
        name = "".join(finding.covariates)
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


def _within_memory(terms: list[Candidate], rows: int) -> tuple[list[Candidate], list[str]]:
    """Return the first candidates whose columns can be held, and the terms of the others."""
    ends = np.cumsum([term.width for term in terms], dtype=int)
    room = np.count_nonzero(ends * rows <= _MOST_VALUES)
    return terms[:room], [candidate.term for candidate in terms[room:]]


def _stacked_columns(terms: list[Candidate], rows: int) -> Array:
    """Return the candidates' columns as (rows, width), with no second copy of them all."""
    columns = np.empty((rows, sum(term.width for term in terms)))
    start = 0
    for term in terms:
        assert term.columns is not None
        columns[:, start : start + term.width] = term.columns(slice(None)).T
        start += term.width
    return columns


def _with_slope(bar: Node, variable: str) -> str:
    """Write the random term ``effects | groups`` with one more slope among its effects."""
    effects, groups = bar.children
    # The intercept goes without saying: (1 | g) becomes (x | g).
    widened = f"{effects.text} + {variable}".removeprefix("1 + ")
    return f"({widened} | {groups.text})"


class _MixedDiagnosis(ModelDiagnosis):
    def blamed(self) -> tuple[str, ...]:
        """The model plots the faults of its random part itself."""
        fault = self.advice.fault_beyond_terms if self.pvalue <= LEVEL else None
        if fault and fault.kind == GROUPS:
            return fault.covariates
        is_explained = self.pvalue <= LEVEL and not fault
        chosen = self.advice.chosen if is_explained else None
        if chosen and chosen.repair.kind.is_drawn:
            return super().blamed()
        return ()
