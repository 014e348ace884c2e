"""Binomial regression of independent rows."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Panel,
    Seed,
    UnavailableError,
    counted,
    listed,
)
from logitgof.inference import Curves, Solution
from logitgof.inputs.sources import Rewritten, as_formula, edited, non_convergence_notes, spelled
from logitgof.models import (
    LINKS,
    MIXED_LINKS,
    BinaryCurves,
    Likelihood,
    Model,
    RandomEffects,
    Regression,
    TermTest,
    linear_map,
)
from logitgof.models.binomial._outcomes import BinomialOutcomes
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.estimates import (
    aic,
    likelihood_of,
    residual,
    solution_of,
    to_glm,
    with_free_rows,
)
from logitgof.models.binomial.fitting import ObservedFit, Scores, weighted_refit
from logitgof.models.binomial.laws import is_crowded
from logitgof.models.binomial.reading import on_groups_of, without_columns
from logitgof.models.binomial.scores import Candidates, link_terms
from logitgof.models.binomial.statistics import NestedAnalysis, is_overdispersed
from logitgof.verdict import DISPERSION, Candidate, CandidateLister, Message, wrong_link

ASSUMES_INDEPENDENCE = "Such a test assumes independent rows of equal weight."
NEEDS_INDEPENDENCE = (
    "This test assumes independent rows of equal weight. Use SpecificationTest or drop1."
)
_SCALES = {"logit": "log-odds"}
# A direction with under this share of a row's mean information has none but for rounding.
_LEAST_INFORMATION = 1e-4


class BinomialModel(BinomialOutcomes, Regression):
    noun = "a binomial model"
    data: GroupedBinomial

    def heading(self) -> str:
        return f"{self.data.description}, {self.link} link: {self.size_in_words()}"

    def notes(self) -> list[str]:
        notes = [*super().notes(), *non_convergence_notes(self.fit.shortfall)]
        kept = self.fit.kept
        if kept.all():
            return notes
        handling = (
            f"The fit sets aside {counted(np.sum(~kept), 'group')} fitted at 0 or 1 (rows "
            f"{listed(self.data.rows[~kept], 4)}), and uses the other {np.sum(kept)}."
        )
        return [*notes, self.separation_note(handling if kept.any() else "It is complete.")]

    def testable(self) -> Self:
        try:
            return super().testable()
        except InfeasibleTestError as error:
            if self.fit.kept.all():
                raise
            raise InfeasibleTestError(str(self.separation_note(str(error)))) from None

    @property
    def aic(self) -> float:
        return aic(self.fit)

    @property
    def parameters(self) -> int:
        return self.data.model.space.rank

    @property
    def too_many_parameters(self) -> str | None:
        if not is_crowded(self.fit.fits)[0]:
            return None
        problem = "The model has too many parameters for these data to be judged: see the notes."
        rows = self.rows
        widest = max(rows.terms, key=lambda term: len(term.columns))
        variables = [spelled(name, "native") for names in widest.variables for name in names]
        has_most_parameters = 2 * len(widest.columns) > self.parameters
        if not (rows.source.formula and variables and has_most_parameters):
            return problem
        formula = edited(
            rows.source.formula, rows, [widest.name], [f"strata({', '.join(variables)})"]
        )
        return (
            f"{problem} If {widest.name} marks matched sets or small strata, condition on them, "
            f"which also removes the bias from the odds ratios: `{formula}`."
        )

    @cached_property
    def is_overdispersed(self) -> bool:
        """Whether counts vary more than the binomial allows, which single outcomes cannot.

        Where pooled ones stray, the verdict names what is missing.
        """
        is_single = self.data.is_from_outcomes or self.data.is_only_pooled
        return not is_single and is_overdispersed(self.fit)

    @property
    def takes_random_intercept(self) -> bool:
        return self.has_true_likelihood and self.link in MIXED_LINKS

    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]:
        fixed, notes = lister.for_a_model(self.covariates_with_terms, self.fit.coefficients())
        return Candidates(fixed, link_terms(self.data.model)), notes

    def described(self, candidate: Candidate) -> Message:
        if candidate != DISPERSION:
            return wrong_link(self.link)
        ratio = f"X2 / df = {self.fit.dispersion:.2f}"
        if self.data.is_only_pooled:
            return Message(
                f"rows with equal covariates stray from the fit together ({ratio}), which means a "
                "missing term or clustered rows",
                "Pass covariates= to try variables that the model leaves out, or cluster= if rows "
                "share a subject or site; or try an interaction of three covariates",
            )
        return Message(
            f"the groups vary more than binomial chance allows (overdispersion, {ratio})",
            f"{self.remedy_for_dispersion}. To model the variation, add (1 | label) to the "
            "formula, with a label for each group; for survey weights, pass sampling_weights=",
        )

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        fit, residuals, influence, term = self.fixed_panels(rng)
        if effect:
            return [effect, fit, influence]
        is_dispersed = self.by_covariate_pattern.evidence.in_order()[:1] == [DISPERSION]
        if is_dispersed or not self.along(None)[1]:
            return [fit, residuals, influence]
        return [fit, term, influence]

    def to_statsmodels(self, dispersion: str | None) -> Any:
        return to_glm(self.fit, dispersion, self.notes_and_caveat())

    @property
    def lapse(self) -> float:
        return 0.0

    @property
    def background(self) -> float:
        return 0.0

    # Estimates and predictions

    @cached_property
    def solution(self) -> Solution:
        return solution_of(self.fit, self.fit.coordinates)

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        return BinaryCurves(self.data.model.link)

    @property
    def inverse_information_root(self) -> Array:
        return with_free_rows(self.fit.inverse_information_root(), self.solution)

    def likelihood(self) -> Likelihood:
        to_solution = linear_map(np.linalg.inv(self.solution.maps[0]))
        return likelihood_of(self.data, False)._replace(to_solution=to_solution)

    def firth_likelihood(self) -> Likelihood:
        if self.link != "logit":
            raise UnavailableError(
                f"Firth's estimates need the logit link, not the {self.link}. Use method='profile'."
            )
        return likelihood_of(self.data, True)

    @property
    def remedy_for_separation(self) -> str:
        link = "" if self.link == "logit" else "the logit link and "
        return (
            f"For finite estimates, use {link}Firth's penalty: fit(..., penalty='firth'), or "
            "coefficients(..., method='firth')."
        )

    @property
    def dose_column(self) -> int | None:
        return self.data.dose if np.ptp(self.data.model.offset) == 0 else None

    def reweighted(self, counts: Array) -> tuple[Array, Array] | None:
        if not self.fit.kept.all() or self.allowed_dispersion or not self.parameters:
            return None
        model = self.data.given_data.model
        y, n = np.ascontiguousarray(counts[1].T), np.ascontiguousarray(counts.sum(axis=0).T)
        start = self.fitted_probabilities().predictors.values.T
        eta, is_reached = weighted_refit(model, y, n, start)
        p, q = model.link(eta).probabilities()
        # Separation, or a level that some counts lack, leaves a direction with no information.
        variance = n * p * q
        least_eigenvalue = np.linalg.eigvalsh(model.information(variance).transpose(2, 0, 1))[:, 0]
        is_determined = least_eigenvalue > _LEAST_INFORMATION * np.mean(variance, axis=0)
        return np.array([q.T, p.T]), is_reached & is_determined

    @property
    def effect_scale(self) -> str:
        return _SCALES.get(self.link, self.link)

    def outcomes(self) -> dict[object, Array]:
        return {"event": self.data.working.successes}

    @property
    def weighted_counts(self) -> Array:
        return self.data.working.model.trials

    # Other terms

    def as_formula(self) -> Rewritten:
        rows = self.data.given_data
        y = rows.successes
        n = rows.model.trials
        names = rows.source.response
        # A formula's response columns are not themselves the successes and failures.
        names = names if rows.source.terms is None else ()
        if rows.model.is_single_trials:
            outcomes = {names[0] if len(names) == 1 else "y": y}
        else:
            success_name, failure_name = names if len(names) == 2 else ("successes", "failures")
            outcomes = {success_name: y, failure_name: n - y}
        return as_formula(self.given_rows, outcomes, rows.model.has_offset)

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        return type(self)(self.data.with_right_side(new, LINKS[link or self.link]), omitted)

    def without(self, columns: Sequence[int]) -> Self:
        return type(self)(without_columns(self.data, columns))

    def nested(self, smaller: Model) -> Self:
        if not isinstance(smaller.data, GroupedBinomial):
            raise InputError("The models are of different families, so they are not nested.")
        if smaller.data.sampling or self.data.sampling:
            raise UnavailableError(NEEDS_INDEPENDENCE)
        return type(self)(on_groups_of(smaller.data, self.data)).testable()

    def likelihood_ratio(self, smaller: Self) -> NestedAnalysis:
        return NestedAnalysis.between(smaller.fit, self.fit)

    def term_test(
        self, method: str, test: str | None
    ) -> Callable[[Sequence[int]], TermTest] | None:
        return {"Rao": self._score_test, "F": self._f_test}.get(str(test))

    def _score_test(self, columns: Sequence[int]) -> TermTest:
        smaller = self.without(columns).fit
        df = self._added_df(smaller)
        if not df:
            return TermTest()
        added_columns = self.design[smaller.kept][:, columns].T
        slopes = map(smaller.fits.times_gain, added_columns[..., None])
        statistic = float(np.nansum(Scores(smaller.fits, slopes).z ** 2))
        pvalue = float(special.chdtrc(df, statistic))
        return TermTest(df, statistic, pvalue, "rao", not self.is_overdispersed, "")

    def _f_test(self, columns: Sequence[int]) -> TermTest:
        """Return the F test of R's `drop1`, which divides by the deviance, not Pearson's X²."""
        smaller = self.without(columns)
        df = self._added_df(smaller.fit)
        if not df:
            return TermTest()
        analysis = self.likelihood_ratio(smaller)
        if obstacle := analysis.METHODS["f"].obstacle(analysis):
            raise InfeasibleTestError(f"Method 'f' is unavailable. {obstacle}")
        residuals = residual(self.fit)
        ratio = float(analysis.statistic[0]) / df / (residuals.deviance / residuals.df)
        pvalue = float(special.fdtrc(df, residuals.df, ratio))
        is_reliable = bool(analysis.approximation_holds[0]) and not smaller.caveat()
        caveat = ""
        if not is_reliable:
            caveat = smaller.caveat() or "The data are too sparse for the F law."
        return TermTest(df, ratio, pvalue, "f", is_reliable, caveat)

    def _added_df(self, smaller: ObservedFit) -> int:
        return self.data.model.restricted(smaller.kept).space.rank - smaller.fits.model.space.rank
