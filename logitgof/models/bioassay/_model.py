"""A response to a dose, above a background rate."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import interpolate, special

from logitgof.core import (
    Array,
    DiagnosisCaution,
    InfeasibleTestError,
    InputError,
    Panel,
    Seed,
    Simulation,
    UnavailableError,
    counted,
    listed,
    read_only,
)
from logitgof.distributions import ColumnSpace
from logitgof.inference import Curves, Solution
from logitgof.inputs.formulas import TermColumns, parse_expression
from logitgof.inputs.frames import patterns
from logitgof.inputs.sources import Rewritten, as_formula
from logitgof.models import LINKS, Analyses, Likelihood, Model, RandomEffects, Sample, size_in_words
from logitgof.models.binomial.estimates import auc
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.binomial.plots import (
    plot_calibration,
    plot_fit,
    plot_influence,
    plot_residuals,
    plot_term,
)
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._estimates import AbbottCurves, AbbottEstimator
from logitgof.models.bioassay._fitting import Abbott, AbbottGlm
from logitgof.models.bioassay._plots import plot_dose_response
from logitgof.models.bioassay._scores import AbbottScores
from logitgof.models.categorical import (
    CategoryFits,
    FamilyModel,
    GroupedDeviance,
    GroupedPearson,
    group_deviances,
    nested_in,
)
from logitgof.resampling import Fitted, Measure, Sampler
from logitgof.verdict import (
    DISPERSION,
    LEVEL,
    SHAPE,
    Candidate,
    Covariate,
    Message,
    Repair,
    wrong_link,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group's response is full if its chance of no event is below this.
_FULL_RESPONSE = 1e-6
# The rate that n controls can miss falls as 1 / n, and the error from N dosed subjects as 1 / √N.
# With n under this many times √N, Fieller's 95% limits of the ED50 covered as little as 81%.
_FEW_CONTROLS = 1.25


class BackgroundModel(FamilyModel):
    noun = "a model with a background"
    data: Bioassay
    pooled: Bioassay

    # Members of its own

    @property
    def background(self) -> float:
        return self._abbott.rate

    @property
    def params(self) -> pd.Series:
        return self.solution.finite()

    @property
    def successes(self) -> Array:
        return read_only(self.pooled.counts[1])

    @property
    def trials(self) -> Array:
        return read_only(self.counts)

    @property
    def fitted(self) -> Array:
        return read_only(self.probabilities[1])

    @property
    def groups(self) -> pd.DataFrame:
        return self._tangent.groups().loc[:, "successes":]

    @property
    def dispersion(self) -> float:
        return self.dispersion_ratio

    # What a summary says

    def heading(self) -> str:
        return (
            f"{self.data.description}, {self.link} link with a background: "
            f"{size_in_words(len(self.data.offset), len(self.counts), self.nobs)}"
        )

    def notes(self) -> list[str]:
        notes = list(self.data.notes)
        if count := int(self.pooled.is_control.sum()):
            notes.append(
                f"A zero dose makes {counted(count, 'control group')}, with the background rate."
            )
        if (is_aliased := self._abbott.space.aliased).any():
            aliased = np.array(self.rows.names)[is_aliased]
            notes.append(f"Dropped {listed(aliased)}, as aliased with earlier columns.")
        if self.data.family.known is None and not self.background:
            notes.append("The background is estimated at 0, so the fit is that of the plain model.")
        if self._is_flat:
            notes.append(
                DiagnosisCaution(
                    "The dose has no effect that the data can show: the background alone fits as "
                    "well. The curve is therefore not determined, and nor is any effective dose."
                )
            )
        elif self.fits.unsteady or self.solution.separation:
            notes.append(
                self.separation_note(
                    "Too few doses lie between the background and a full response."
                )
            )
        elif self._is_falling:
            notes.append(
                DiagnosisCaution(
                    "The response falls with the dose, but a background is a floor under a rising "
                    "curve. Count the other outcome, such as deaths in place of survivors."
                )
            )
        return notes

    @property
    def _controls(self) -> float:
        return float(self.counts[self.pooled.is_control].sum())

    @property
    def _has_few_controls(self) -> bool:
        return self._controls < _FEW_CONTROLS * math.sqrt(self.nobs - self._controls)

    @property
    def _is_falling(self) -> bool:
        dose = self._dose
        return bool(dose and np.cov(dose.values, self.predictor, aweights=self.counts)[0, 1] < 0)

    @property
    def _is_flat(self) -> bool:
        """Whether one rate for every group passes the likelihood-ratio test against the model."""
        totals = self.pooled.counts.sum(axis=1)
        df = self.parameters - 1
        gain = -special.xlogy(totals, totals / totals.sum()).sum() - self.fits.losses.sum()
        is_estimated = self.data.family.known is None
        return bool(is_estimated and df > 0 and special.chdtrc(df, max(2 * gain, 0)) > LEVEL)

    @property
    def aic(self) -> float:
        return super().aic - 2 * self.data.log_ways

    @property
    def auc(self) -> float:
        return auc(self._tangent)

    def measures(self) -> list[str]:
        rate = self.background
        if self.data.family.known is not None:
            how = "given"
        elif rate:
            how = f"standard error {self._abbott.rate_error:.2g}"
        else:
            how = "estimated"
        return [
            f"{counted(self.successes.sum(), 'event')}, {self.criterion} {self.aic:.1f}, "
            f"background {rate:.3g} ({how})"
        ]

    # Tests

    def classical_analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        is_mostly_single_trials = np.mean(self.counts == 1) > 0.5
        if is_mostly_single_trials:
            return {}
        return {
            "deviance": lambda: GroupedDeviance(self.fits),
            "pearson": lambda: GroupedPearson(self.fits),
        }

    def why_no(self, test: str) -> str | None:
        if test in ("deviance", "pearson"):
            return super().why_no(test)
        return "With a background, use SpecificationTest, DevianceTest or PearsonTest."

    def check_aggregate(self, aggregate: bool) -> None:
        """Accept either choice, as the reader has followed it."""

    @cached_property
    def fits(self) -> CategoryFits:
        data = self.pooled
        distinct = patterns(data.rows.design, data.offset).max() + 1
        if data.is_control.all() or (
            data.family.known is None and distinct <= ColumnSpace(data.rows.design).rank
        ):
            raise InfeasibleTestError(
                "The doses are too few to estimate a background beside the other terms. Add a "
                "control group, drop a term, or give a known rate, as in background=0.05."
            )
        if data.family.known == 0 and data.counts[1, data.is_control].any():
            raise InputError(
                "background=0, but a control group has responses. Pass background=True."
            )
        return super().fits

    # The search

    @cached_property
    def given_covariates(self) -> tuple[list[Covariate], list[str]]:
        """The covariates, and notes. With controls, the search bends the logarithm of the dose.

        On another scale the controls would become doses.
        """
        covariates, notes = super().given_covariates
        return [self._on_its_own_scale(covariate) for covariate in covariates], notes

    def _on_its_own_scale(self, covariate: Covariate) -> Covariate:
        term = covariate.term
        is_control = self.data.is_control
        if (
            term is None
            or covariate.is_in_design
            or covariate.levels is not None
            or not is_control.any()
        ):
            return covariate
        if not (covariate.values[is_control].max() < covariate.values[~is_control].min()):
            return covariate
        values = self.given_rows.design[:, term.columns[0]]
        return replace(
            covariate,
            code=_first_column_code(term),
            values=values,
            shown=covariate.values,
            whole=np.where(is_control, -np.inf, values),
            is_in_design=True,
        )

    @cached_property
    def _dose(self) -> Covariate | None:
        in_model = [covariate for covariate in self.covariates.values() if not covariate.is_omitted]
        return in_model[0] if len(in_model) == 1 and in_model[0].levels is None else None

    @property
    def links(self) -> list[str]:
        return [name for name in LINKS if name != self.link]

    def score_candidates(self) -> tuple[AbbottScores, list[str]]:
        terms, notes = self.list_candidates()
        return AbbottScores(self.fits, terms, not self.data.is_from_outcomes), notes

    def adapted(self, repair: Repair) -> Repair | None:
        """Allow only a square or spline of a logarithm, so that a control group stays one."""
        bends_logarithm = (
            repair.kind == SHAPE
            and self.data.is_control.any()
            and self._is_logarithm(repair.covariates[0])
        )
        if not bends_logarithm:
            return repair
        code = self.covariates[repair.covariates[0]].code
        keeps_controls = all(
            addition.code in (code, f"I({code}**2)") or _is_spline_of(code, addition.code)
            for addition in repair.added
        )
        return repair if keeps_controls else None

    def _is_logarithm(self, name: str) -> bool:
        whole = self.covariates[name].whole
        return whole is not None and bool(np.isneginf(whole).any())

    def described(self, candidate: Candidate) -> Message:
        if candidate != DISPERSION:
            return wrong_link(self.link)
        return Message(
            "the groups vary more than binomial chance allows (overdispersion, X2 / df = "
            f"{self.dispersion:.2f})",
            f"{self.remedy_for_dispersion}, or pass covariates= to look for what the groups "
            "differ in",
        )

    def _family(self, link: str | None) -> Abbott:
        return Abbott(LINKS[link or self.link], self.data.family.known)

    def _glm(self, basis: Array, rows: Array, link: str | None = None) -> AbbottGlm:
        glm = super()._glm(basis, rows, link)
        return AbbottGlm(self._family(link), glm.blocks, glm.n, glm.offset, rows)

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        residuals = partial(self.plot_residuals, n_resamples=199, rng=rng)
        return [partial(self.plot_fit, level=0.95), effect or residuals, self.plot_influence]

    def plot_fit(self, ax: "Axes | None", level: float) -> "Axes":
        if (column := self.dose_column) is None:
            return plot_fit(self._tangent, ax, level)
        return plot_dose_response(self.pooled, column, self._curve, self.background, ax, level)

    def _curve(self, x: Array) -> Array:
        """Return the probabilities along the `dose_column`, whose curve a spline can follow."""
        dosed = ~self.pooled.is_control
        doses, first = np.unique(self.rows.design[dosed, self.dose_column], return_index=True)
        eta = interpolate.CubicSpline(doses, self.predictor[dosed][first])(x)
        return np.asarray(
            self.background
            + (1 - self.background) * self.data.family.link(eta).probabilities().success
        )

    @cached_property
    def dose_column(self) -> int | None:
        dose = self._dose
        offset = self.pooled.offset[~self.pooled.is_control]
        return dose.term.columns[0] if dose and dose.term and np.ptp(offset) == 0 else None

    @property
    def is_on_a_boundary(self) -> bool:
        """Whether the rate is estimated at 0, while few controls cannot rule out a larger one."""
        return self.data.family.known is None and not self.background and self._has_few_controls

    @property
    def has_profiled_doses(self) -> bool:
        """Whether few or scattered controls leave the rate's estimate skewed, or stuck at 0."""
        is_vague = self._has_few_controls or self.allowed_dispersion is not None
        return is_vague and self.data.family.known is None and not self.fits.unsteady

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return plot_term(model._tangent, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return plot_calibration(self._tangent, ax)

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        return self.fits, _deviance_residuals, self.fits

    def plot_residuals(self, ax: "Axes | None", n_resamples: int, rng: Seed) -> "Axes":
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return plot_residuals(*self.residual_draws(), ax, simulation)

    def plot_influence(self, ax: "Axes | None") -> "Axes":
        return plot_influence(self._tangent, ax)

    # Estimates and predictions

    @cached_property
    def _abbott(self) -> AbbottEstimator:
        return AbbottEstimator(self.fits, self.pooled)

    @cached_property
    def _tangent(self) -> ObservedFit:
        return self._abbott.tangent()

    @cached_property
    def solution(self) -> Solution:
        return self._abbott.solution()

    def curves(self, random_effects: RandomEffects = False) -> Curves:
        family = self.data.family
        is_full = bool(self.probabilities[0].min() < _FULL_RESPONSE)
        return AbbottCurves(family.link, self.background, family.known is not None, is_full)

    @property
    def inverse_information_root(self) -> Array:
        return self._abbott.root

    @cached_property
    def sample(self) -> Sample:
        data = self.data
        return data.as_sample(
            data.family.name,
            known=data.family.known,
            log_ways=data.log_ways,
            is_pooled=data.is_pooled,
        )

    def likelihood(self) -> Likelihood:
        return self._abbott.likelihood()

    @property
    def effect_scale(self) -> str:
        return f"{self.link} above the background"

    def outcomes(self) -> dict[object, Array]:
        return {"event": self.pooled.counts[1]}

    def to_statsmodels(self, dispersion: str | None) -> NoReturn:
        raise UnavailableError(
            "statsmodels has no model with a background. Use coefficients(), predict() and "
            "effective_dose()."
        )

    # Other terms

    def as_formula(self) -> Rewritten:
        failures, successes = self.data.counts
        return as_formula(
            self.given_rows,
            {"successes": successes, "failures": failures},
            bool(self.data.offset.any()),
        )

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        model = super().with_right_side(new, link, omitted)
        model.data = replace(model.data, offset=np.where(new.controls, -np.inf, self.data.offset))
        return model

    def nested(self, smaller: Model) -> Self:
        inner = smaller.data
        if not (isinstance(inner, Bioassay) and inner.family.known == self.data.family.known):
            raise InputError(
                "Give both models the same background=. To test for one, see the verdict's "
                "findings."
            )
        if len(inner.offset) == len(
            self.data.offset
        ):  # Without the dose it cannot see the controls.
            inner = replace(inner, offset=np.where(self.data.is_control, -np.inf, inner.offset))
        return self._on_own_groups(nested_in(inner, self.data))


def _first_column_code(term: TermColumns) -> str:
    """Return x for a spline such as rcs(x, 4), whose first column it is; else the term itself."""
    with suppress(InputError):
        tree = parse_expression(term.name, term.variables[0])
        if tree.is_call("rcs") and tree.value == (None, None):
            knots = tree.children[2]
            if knots.text.isdigit() or knots.is_call("c"):
                # The argument keeps its backticks, which the tree has lost.
                code = term.name.removeprefix("rcs(").removesuffix(f", {knots.text})")
                # Arithmetic must stay whole when the search squares it, or makes it a term.
                return f"I({code})" if tree.children[1].kind in ("binary", "unary") else code
    return term.name


def _is_spline_of(variable: str, term: str) -> bool:
    """Whether a term is rcs() of the `variable`, alone or crossed with another."""
    with suppress(InputError):
        factor = parse_expression(term, ())
        while factor.is_binary(":"):
            factor = factor.children[0]
        if factor.is_call("rcs"):
            return factor.children[1].text == parse_expression(variable, ()).text
    return False


def _deviance_residuals(fits: CategoryFits) -> Array:
    signs = np.sign(fits.y[1] - fits.p[1] * fits.model.n)
    return np.asarray(signs * np.sqrt(np.maximum(group_deviances(fits), 0.0))).T
