"""A mixed logistic model, fitted by maximum likelihood."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logitgof.core import (
    ROUGH,
    Array,
    InfeasibleTestError,
    InputError,
    Panel,
    Seed,
    UnavailableError,
    check_choice,
    counted,
    listed,
    read_only,
)
from logitgof.distributions import ColumnSpace, new_directions
from logitgof.inputs.formulas import ModelFrame, TermColumns
from logitgof.inputs.frames import sort_key
from logitgof.inputs.sources import Rewritten, Rows, as_table, edited, right_side
from logitgof.models import LINKS, Effect, Estimates, Likelihood, Link, Model, Regression
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.estimates import effect_of, estimates_of
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.binomial.plots import plot_calibration, plot_term
from logitgof.models.clustered import cluster_order
from logitgof.models.mixed._candidates import cluster_means, in_r, probes, row_term, varies_within
from logitgof.models.mixed._comparison import MixedRatio
from logitgof.models.mixed._data import Grouping, Multilevel, check_groupings, groupings_of
from logitgof.models.mixed._estimates import (
    FixedPart,
    cleaned,
    scaling,
    variance_lines,
    variance_table,
)
from logitgof.models.mixed._fitting import MixedFits
from logitgof.models.mixed._likelihood import MaximumLikelihood, maximum_likelihood
from logitgof.models.mixed._modes import Effects, Glmm, RandomDesign, modes_of
from logitgof.models.mixed._plots import (
    ConditionalFit,
    first_modes,
    marginal_fit,
    plot_against_means,
    plot_ordered,
    slope_scores,
)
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINKS_TAKEN = ("logit", "probit", "cloglog")
# The points of quadrature for one random intercept; and the rows past which fewer must do.
_POINTS, _FEWER_POINTS, _MANY_ROWS = 25, 11, 200_000
# The candidates' columns are held while they take at most 480 MB.
_MOST_VALUES = 6e7
_SHARE_OF_WIDE = 0.4


class MixedModel(Regression):
    """With `is_plain`, every variance is held at 0."""

    noun = "a mixed model"
    data: Multilevel
    scores: MixedScores

    def __init__(self, data: Multilevel, omitted: object = None, is_plain: bool = False) -> None:
        self.data, self.omitted, self._is_plain = data, omitted, is_plain

    def with_covariates(self, omitted: object) -> Self:
        if omitted is None:
            return self
        twin = type(self)(self.data, omitted)
        vars(twin).update(
            {name: getattr(self, name) for name in ("_order", "plain", "glmm", "maximum")}
        )
        return twin

    @cached_property
    def _order(self) -> Array:
        """An order of the rows that depends on neither their own nor the groups' labels."""
        data, (main, *others) = self.data.rows, _largest_first(self.data.groupings)
        y, n = data.successes, data.model.trials
        totals = [np.bincount(one.codes, values)[one.codes] for one in others for values in (y, n)]
        return cluster_order(
            main.codes, [y, n, *totals, *main.columns.T, data.model.offset, *data.model.design.T]
        )

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The largest comes first, and the rows are in the model's own order."""
        return [one.take(self._order) for one in _largest_first(self.data.groupings)]

    @cached_property
    def plain(self) -> ObservedFit:
        """The fit without random effects. What is separated there is separated here."""
        return ObservedFit(self.data.rows.take(self._order))

    @property
    def points(self) -> int:
        usual = _POINTS if len(self._order) <= _MANY_ROWS else _FEWER_POINTS
        return self.data.quadrature or (usual if self.data.has_one_intercept else 1)

    @cached_property
    def glmm(self) -> Glmm:
        plain, model = self.plain, self.plain.data.model
        if not plain.kept.any():
            raise InfeasibleTestError(
                "The data are separated completely by the fixed terms, so there is no mixed fit. "
                "Leave out the random terms, and use coefficients(..., method='firth')."
            )
        basis = np.zeros((len(plain.kept), plain.fits.model.space.rank))
        basis[plain.kept] = plain.fits.model.basis
        effects = [
            Effects(
                one.codes,
                len(one.labels),
                one.columns @ scaling(one),
                np.tril(one.is_correlated) & (not self._is_plain),
            )
            for one in self.groupings
        ]
        return Glmm(
            basis, model.trials * plain.kept, model.offset, model.link, effects, self.points
        )

    @property
    def _y(self) -> Array:
        return np.asarray(self.plain.data.successes * self.plain.kept)

    @cached_property
    def maximum(self) -> MaximumLikelihood:
        return maximum_likelihood(self.glmm, self._y, self.plain.coordinates)

    @cached_property
    def fits(self) -> MixedFits:
        return MixedFits.at(self.maximum, self._y)

    @cached_property
    def _fixed(self) -> FixedPart:
        return FixedPart(self.plain, self.maximum)

    @cached_property
    def _roots(self) -> dict[str, Array]:
        """Each grouping's Λ, in the units of its own columns."""
        pairs = zip(self.groupings, self.glmm.roots(self.maximum.theta), strict=True)
        return {one.name: scaling(one) @ cleaned(root) for one, root in pairs}

    @cached_property
    def _modes(self) -> dict[str, Array]:
        pairs = zip(self.groupings, self.glmm.by_group(self.maximum.u), strict=True)
        return {one.name: u @ self._roots[one.name].T for one, u in pairs}

    # Members of its own

    @property
    def link(self) -> str:
        return self.data.rows.model.link.name

    @property
    def params(self) -> pd.Series:
        return self._fixed.params()

    @property
    def fitted(self) -> Array:
        return read_only(self.predict(None, None).to_numpy())

    @property
    def variances(self) -> pd.DataFrame:
        return variance_table(
            self.data.groupings, [self._roots[one.name] for one in self.data.groupings]
        )

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        tables = {
            one.name: pd.DataFrame(self._modes[one.name], one.labels, one.names)
            for one in self.groupings
        }
        return {
            one.name: tables[one.name].loc[sorted(one.labels, key=sort_key)]
            for one in self.data.groupings
        }

    # What a summary says

    def heading(self) -> str:
        how = "Laplace's approximation" if self.points == 1 else f"{self.points}-point quadrature"
        return (
            f"{self.data.description}, {self.link} link, by {how}: "
            f"{counted(len(self._order), 'row')}, {counted(self.nobs, 'trial')}"
        )

    def measures(self) -> list[str]:
        events = counted(self.data.rows.successes.sum(), "event")
        return [
            f"{events}, AIC {self.aic:.1f}",
            *variance_lines(self.data.groupings, self.variances),
        ]

    def notes(self) -> list[str]:
        notes = self.plain.notes()
        if singular := [
            name
            for name, root in self._roots.items()
            if np.linalg.matrix_rank(root) < len(root) and not self._is_plain
        ]:
            notes.append(
                f"The fit is singular: for {listed(singular)} a variance is 0 or a correlation is "
                "1 or -1. That is a valid maximum, and simpler random terms may fit as well."
            )
        if count := int(np.sum(~self.plain.kept)):
            notes.append(
                self.separation_note(
                    f"The fit sets aside {counted(count, 'row')} fitted at 0 or 1."
                )
            )
        return notes

    @property
    def nobs(self) -> float:
        return float(self.data.rows.model.trials.sum())

    @property
    def aic(self) -> float:
        return 2 * (self.maximum.loss - self.data.log_ways + self.parameters)

    @property
    def parameters(self) -> int:
        return self.plain.data.model.space.rank + len(self.maximum.theta)

    def why_no(self, test: str) -> str:
        return (
            "This test assumes independent rows. For a mixed model, use goodness_of_fit, "
            "SpecificationTest or drop1."
        )

    def testable(self) -> Self:
        _ = self.maximum  # A fit that fails is an error, and not a test to leave out.
        return self

    # The search

    @property
    def given_rows(self) -> Rows:
        return self.data.rows.right_side

    @property
    def rows(self) -> Rows:
        return self.plain.data.right_side

    @property
    def counts(self) -> Array:
        return self.plain.data.model.trials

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

    def _fitted_afresh(self, build: Callable[[], "MixedModel"], rows: Array) -> Refit:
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

    def _by(self, points: int) -> Self:
        """Likelihoods can be compared only under one approximation."""
        return (
            self
            if points == self.points
            else type(self)(replace(self.data, quadrature=points), (), self._is_plain)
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
        def build() -> MixedModel:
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

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        first = next(iter(self.evidence.in_order()), None)
        if effect is None and first and first.kind in ("random-slope", "cluster-mean"):
            effect = partial(self._plot_finding, first, rng)
        modes = partial(self.plot_random_effects, None, rng=rng)
        return [effect or partial(self.plot_term, None), modes, self.plot_calibration]

    def _plot_finding(self, finding: Candidate, rng: Seed, ax: "Axes") -> "Axes":
        place, term = self._grouping_of(finding), self.covariates[finding.covariates[0]].term
        assert term is not None
        grouping, name = self.groupings[place], self.rows.names[term.columns[0]]
        column = self.rows.design[:, term.columns[0]]
        if finding.kind == "random-slope":
            scores = partial(slope_scores, place, column)
            return plot_ordered(
                self.fits,
                scores,
                ax,
                rng,
                "a group's own slope, as a score",
                f"Slopes of {name} by {grouping.name}",
            )
        means = np.bincount(grouping.codes, column) / np.bincount(grouping.codes)
        return plot_against_means(self._modes[grouping.name][:, 0], means, name, grouping.name, ax)

    def plot_random_effects(self, group: str | None, ax: "Axes | None", rng: Seed) -> "Axes":
        names = [one.name for one in self.groupings]
        shapes = [
            self._grouping_of(one)
            for one in self.evidence.in_order()
            if one.kind == "random-effects"
        ]
        place = (
            next(iter(shapes), 0)
            if group is None
            else names.index(check_choice(group, names, "group"))
        )
        modes = partial(first_modes, place, self._roots[names[place]][0])
        label = f"conditional mode, {self.groupings[place].names[0]}"
        return plot_ordered(self.fits, modes, ax, rng, label, f"Random effects of {names[place]}")

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return plot_term(ConditionalFit(model.fits, model.plain.data), covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        ax = plot_calibration(marginal_fit(self.fits, self.plain.data), ax)
        ax.set_xlabel("fitted probability for a new group")
        return ax

    # Estimates and predictions

    def estimates(self) -> Estimates:
        return estimates_of(self._fixed)

    def likelihood(self, is_penalised: bool) -> Likelihood:
        if is_penalised or not self.plain.kept.all():
            raise UnavailableError(
                "A mixed model has no Firth's estimates, and no profile if it is separated. Use "
                "method='wald'."
            )
        space = self.plain.data.model.space
        return self.maximum.likelihood(space.without_aliased(space.to_columns))

    @property
    def given_offset(self) -> Array:
        return self.data.rows.model.offset

    def effect(self, design: Array, offset: Array) -> Effect:
        return effect_of(self._fixed, design, offset)

    def fitted_effect(self) -> Effect:
        return self.effect(
            self.rows.design, self.glmm.offset + self.fits.design.transposed.T @ self.maximum.u
        )

    @property
    def effect_scale(self) -> str:
        return f"{'log-odds' if self.link == 'logit' else self.link} in a typical group"

    def outcomes(self) -> dict[object, Array]:
        return {"event": self.plain.data.successes}

    def predict(self, new: object, offset: ArrayLike | None) -> pd.Series:
        if new is None:
            return pd.Series(
                self.fitted_effect().probabilities[0][np.argsort(self._order)],
                self.given_rows.labels,
            )
        design, whole, index = self.new_rows(new, offset)
        table, scope = as_table(new), self.rows.source.caller_variables()
        own = sum(one.effects_at(table, scope, self._modes[one.name]) for one in self.groupings)
        return self.predicted(design, whole + own, index)

    def predict_fixed(self, new: object, offset: ArrayLike | None) -> pd.Series:
        return super().predict(new, offset)

    def to_statsmodels(self, dispersion: str | None) -> NoReturn:
        raise UnavailableError(
            "statsmodels has no maximum-likelihood fit of a mixed logistic model. Use "
            "coefficients(), variances, random_effects and predict()."
        )

    # Other terms

    def as_formula(self) -> Rewritten:
        return Rewritten(self.given_rows.design, self.given_rows.names, self.given_rows.source)

    def _with(self, design: Array, link: Link, omitted: object = ()) -> Self:
        rows = replace(
            self.data.rows, model=replace(self.data.rows.model, design=design, link=link)
        )
        return type(self)(replace(self.data, rows=rows), omitted)

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        source, data = new.source, self._with(new.design, LINKS[link or self.link]).data
        rows = replace(data.rows, names=new.names, source=source, description=str(source.formula))
        within = np.isin(np.arange(source.length), rows.positions)
        frame = ModelFrame(
            right_side(rows.description),
            source.table,
            source.caller_variables(),
            within=within,
            takes=["random"],
        )
        data = replace(data, rows=rows, groupings=groupings_of(frame, np.arange(len(rows.rows))))
        check_groupings(data.groupings, rows.model.trials)
        return type(self)(
            replace(data, quadrature=data.quadrature if data.has_one_intercept else None), omitted
        )

    def without(self, columns: range) -> Self:
        design = self.given_rows.design.copy()
        design[:, columns] = 0  # The terms then keep their places.
        return self._with(design, self.data.rows.model.link)

    def nested(self, smaller: Model) -> Self:
        own, data = self.data, smaller.data
        if isinstance(data, GroupedBinomial) and data.given and not data.sampling:
            rows, copies, _ = data.given
            data = replace(own, rows=rows.weighted(copies))
        if not isinstance(data, Multilevel):
            raise InputError("The models are of different families, so they are not nested.")
        small, large = data.rows, own.rows
        pairs = (
            (small.successes, large.successes),
            (small.model.trials, large.model.trials),
            (small.model.offset, large.model.offset),
        )
        if small.model.link is not large.model.link or not all(
            np.array_equal(*pair) for pair in pairs
        ):
            raise InputError(
                "The models have different rows, responses, offsets or links. Fit both to the same."
            )
        found = type(self)(
            replace(data, quadrature=self.points), (), not isinstance(smaller, MixedModel)
        )
        if not (
            all(map(large.model.space.has_column, small.model.design.T))
            and found._covariances <= self._covariances
        ):
            raise InputError(
                "The models are not nested. If they are the other way round, pass the smaller "
                "model first."
            )
        if found.parameters == self.parameters:
            raise InputError("The two models are the same, so there is nothing to test.")
        return found

    @property
    def _covariances(self) -> set[tuple[bytes, frozenset[str]]]:
        """The variances and covariances that are free, by their groups and their effects."""
        return {
            (one.codes.tobytes(), frozenset([one.names[j], one.names[k]]))
            for one in self.data.groupings
            for j, k in np.argwhere(one.is_correlated & (not self._is_plain))
        }

    def likelihood_ratio(self, smaller: Self) -> MixedRatio:
        variances = sum(
            len(effects) == 1 for _, effects in self._covariances - smaller._covariances
        )
        inner, design = smaller.data.rows.model.space, self.given_rows.design
        added = np.array([column for column in design.T if not inner.has_column(column)])
        between = [
            len(one.labels)
            for one in self.data.groupings
            if len(added) and not varies_within(added, one.codes)
        ]
        order, gain = (
            np.argsort(smaller._order)[self._order],
            2 * (smaller.maximum.loss - self.maximum.loss),
        )
        count = self.parameters - smaller.parameters
        return MixedRatio(
            smaller.fits,
            self.glmm,
            order,
            count,
            variances,
            min(between, default=math.inf),
            (smaller._y, gain),
        )


class _MixedDiagnosis(ModelDiagnosis):
    def blamed(self) -> tuple[str, ...]:
        """The model draws the faults of its random part itself."""
        chosen = self.pvalue <= LEVEL and not self.advice.beyond_terms and self.advice.chosen
        return super().blamed() if chosen and chosen.repair.is_drawn else ()


def _largest_first(groupings: Sequence[Grouping]) -> list[Grouping]:
    return sorted(groupings, key=lambda one: -len(one.labels) * len(one.names))
