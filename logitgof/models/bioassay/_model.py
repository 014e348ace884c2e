"""A response to a dose, between a background and a lapse."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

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
from logitgof.inference import Points, Solution
from logitgof.inputs.sources import Rewritten, as_formula
from logitgof.models import (
    LINKS,
    Analyses,
    Likelihood,
    Model,
    RandomEffects,
    Sample,
    are_mostly_single,
    size_in_words,
)
from logitgof.models.binomial.estimates import auc
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.binomial.plots import (
    plot_calibration,
    plot_fit,
    plot_influence,
    plot_residuals,
    plot_term,
)
from logitgof.models.bioassay._advice import (
    BACKGROUND,
    LAPSE,
    LEAST_RATE_TO_ADVISE,
    RATE_OPTIONS,
    UNEQUAL,
    RateAdvice,
    RateRepairs,
    rate_direction,
    rate_message,
    repaired_rates,
)
from logitgof.models.bioassay._controls import keeping_controls, on_its_own_scale
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._estimates import AbbottCurves, AbbottEstimator
from logitgof.models.bioassay._fitting import OF_BACKGROUND, Abbott, AbbottGlm
from logitgof.models.bioassay._identification import check_rates_can_be_estimated
from logitgof.models.bioassay._plots import plot_dose_response
from logitgof.models.bioassay._rates import MOST_LEVELS, Rates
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
    Advice,
    Candidate,
    Covariate,
    Kind,
    Message,
    Refit,
    Repair,
    VerdictAnalysis,
    at_rows,
    wrong_link,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group's response is full if its chance of no event is below this.
_FULL_RESPONSE = 1e-6
# The rate that n controls can miss falls as 1 / n, and the error from N dosed subjects as 1 / √N.
# With n under this many times √N, Fieller's 95% limits of the ED50 covered as little as 81%.
_FEW_CONTROLS = 1.25


class BackgroundModel(RateRepairs, FamilyModel):
    noun = "a model with a background"
    advice: ClassVar[type[Advice]] = RateAdvice
    data: Bioassay
    pooled: Bioassay

    # Members of its own

    @property
    def rates(self) -> Rates:
        return self.data.family.rates

    @property
    def background(self) -> float | pd.Series:
        return self.rates.background_of(
            self._abbott.rates, self.data.floors, self.given_rows.labels
        )

    @property
    def lapse(self) -> float:
        return self.rates.lapse_of(self._abbott.rates)

    def rate_of(self, kind: Kind) -> float:
        """Return the lapse, or the largest background."""
        return self.lapse if kind == LAPSE else float(np.max(self.background))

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
            f"{self.data.description}, {self.link} link with {self.rates.words}: "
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
        for name, rate in zip(self.rates.names, self._abbott.rates, strict=True):
            if rate == 0:
                is_plain = not self.lapse and not np.any(self.background)
                model = "the plain model" if is_plain else "a model without it"
                notes.append(f"The {name} is estimated at 0, so the fit is that of {model}.")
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
        elif self.rates.has_background and self._is_falling:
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
        return bool(
            self.rates.backgrounds and df > 0 and special.chdtrc(df, max(2 * gain, 0)) > LEVEL
        )

    @property
    def aic(self) -> float:
        return super().aic - 2 * self.data.log_ways

    @property
    def auc(self) -> float:
        return auc(self._tangent)

    def measures(self) -> list[str]:
        parts = [counted(self.data.counts[1].sum(), "event"), f"{self.criterion} {self.aic:.1f}"]
        return [", ".join([*parts, *self.rates.in_words(self._abbott.rates, self.covariance)])]

    # Tests

    def classical_analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        if are_mostly_single(self.counts):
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
        """Without clusters the reader has followed either choice."""
        if self.data.sampling:
            super().check_aggregate(aggregate)

    @cached_property
    def fits(self) -> CategoryFits:
        check_rates_can_be_estimated(self.pooled)
        try:
            return super().fits
        except InfeasibleTestError as error:
            if self.rates.estimated < 2:
                raise
            raise InfeasibleTestError(
                f"The fit did not converge: the data cannot tell {self.rates.words} apart from the "
                "curve. Give a known rate, as in lapse=0.02 or background=0.05."
            ) from error

    # The search

    @cached_property
    def given_covariates(self) -> tuple[list[Covariate], list[str]]:
        """The covariates, and notes. With controls, the search bends the logarithm of the dose.

        On another scale the controls would become doses.
        """
        covariates, notes = super().given_covariates
        return [
            on_its_own_scale(covariate, self.data.rows, self.data.is_control)
            for covariate in covariates
        ], notes

    @cached_property
    def _dose(self) -> Covariate | None:
        in_model = [covariate for covariate in self.covariates.values() if not covariate.is_omitted]
        return in_model[0] if len(in_model) == 1 and in_model[0].levels is None else None

    @property
    def links(self) -> list[str]:
        return [name for name in LINKS if name != self.link]

    def score_candidates(self) -> tuple[VerdictAnalysis[Any], list[str]]:
        terms, notes = self.list_candidates()
        terms += [self._rate_candidate(*fault) for fault in self.rate_faults]
        return AbbottScores(
            self.fits, terms, not self.data.is_from_outcomes, groups=self.group_scores()
        ), notes

    @property
    def dose_name(self) -> str | None:
        return self._dose.name if self._dose else None

    @cached_property
    def rate_faults(self) -> list[tuple[Kind, tuple[str, ...]]]:
        """The rates that the model lacks.

        A few 0/1 rows would rule their scores, so it takes counts. The likelihood chooses a rate.
        """
        if are_mostly_single(self.counts) or not self.has_true_likelihood:
            return []
        rates, along = self.rates, (self._dose.name,) if self._dose else ()
        faults: list[tuple[Kind, tuple[str, ...]]] = []
        if not rates.has_background and not self.pooled.is_control.any():
            faults.append((BACKGROUND, along))
        if rates.lapse == 0:
            faults.append((LAPSE, along))
        if rates.backgrounds == 1 and (table := self.given_rows.source.table) is not None:
            faults += [
                (UNEQUAL, (name,))
                for name, covariate in self.covariates.items()
                if covariate.levels
                and len(covariate.levels) <= MOST_LEVELS
                and name in table
                and table[name].dtype.kind not in "iuf"
            ]
        return faults

    def _rate_candidate(self, kind: Kind, names: tuple[str, ...]) -> Candidate:
        if kind == UNEQUAL:
            columns, pattern = self.covariates[names[0]].plain_columns, OF_BACKGROUND
        else:
            eta = self.fits.eta[0, 0, self._places_in_fit]
            columns = rate_direction(kind, self.data.family.link, eta)[None]
            pattern = self.data.family.pattern
        values = partial(at_rows, columns)
        return Candidate(
            kind, _option(kind, names), names, 1.0, len(columns), values, None, pattern
        )

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        repair = Repair(kind, names, option=_option(kind, names), complexity=1.0)
        with suppress(InfeasibleTestError, InputError):
            model = self._with_rate(repair)
            if model.rate_of(kind) >= LEAST_RATE_TO_ADVISE and not model.fits.unsteady:
                return [repair._replace(refits=model.refit_of_rows)]
        return []

    def _with_rate(self, repair: Repair) -> Self:
        """Return the repaired model, on the same groups."""
        return type(self)(
            replace(self.pooled.with_rates(repaired_rates(self.rates, repair)), is_pooled=False)
        )

    def refit_of_rows(self, rows: Array) -> Refit:
        return self.refit(ColumnSpace(self.rows.design[rows]).basis, rows)

    def repaired_rate(self, repair: Repair) -> float:
        return self._with_rate(repair).rate_of(repair.kind)

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        term = self.evidence.terms[place]
        if term.kind != UNEQUAL:
            return super().widened(place, basis, rows)
        return self._with_rate(Repair(UNEQUAL, term.covariates)).refit(basis, rows)

    def after(self, repair: Repair, new: Rewritten, omitted: object) -> Self:
        model = self.with_right_side(new, repair.link, omitted)
        if not repair.option:
            return model
        return type(self)(model.data.with_rates(repaired_rates(self.rates, repair)), omitted)

    def adapted(self, repair: Repair) -> Repair | None:
        has_controls = self.data.is_control.any()
        return keeping_controls(repair, self.covariates) if has_controls else repair

    def described(self, candidate: Candidate) -> Message:
        if candidate != DISPERSION:
            return rate_message(candidate) or wrong_link(self.link)
        return Message(
            "the groups vary more than binomial chance allows (overdispersion, X2 / df = "
            f"{self.dispersion:.2f})",
            f"{self.remedy_for_dispersion}, or pass covariates= to look for what the groups "
            "differ in",
        )

    def _family(self, link: str | None) -> Abbott:
        return Abbott(LINKS[link or self.link], self.rates)

    def _glm(self, basis: Array, rows: Array, link: str | None = None) -> AbbottGlm:
        data = self.pooled
        family = self._family(link)
        return family.on_rows(basis, self.counts[rows], data.offset[rows], data.floors[rows], rows)

    # Pictures

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        residuals = partial(self.plot_residuals, n_resamples=199, rng=rng)
        return [partial(self.plot_fit, level=0.95), effect or residuals, self.plot_influence]

    def plot_fit(self, ax: "Axes | None", level: float) -> "Axes":
        if (column := self.dose_column) is None:
            return plot_fit(self._tangent, ax, level)
        return plot_dose_response(
            self.pooled, column, self._curve, self.rate_of(BACKGROUND), self.lapse, ax, level
        )

    def _curve(self, x: Array) -> Array:
        """Return the probabilities along the `dose_column`, whose curve a spline can follow."""
        dosed = ~self.pooled.is_control
        doses, first = np.unique(self.rows.design[dosed, self.dose_column], return_index=True)
        eta = interpolate.CubicSpline(doses, self.predictor[dosed][first])(x)
        background = self.rate_of(BACKGROUND)
        heights = self.data.family.link(eta).probabilities().success
        return np.asarray(background + (1 - background - self.lapse) * heights)

    @cached_property
    def dose_column(self) -> int | None:
        dose = self._dose
        offset = self.pooled.offset[~self.pooled.is_control]
        has_one_curve = np.ptp(offset) == 0 and self.rates.column is None
        return dose.term.columns[0] if dose and dose.term and has_one_curve else None

    @property
    def is_on_a_boundary(self) -> bool:
        """Whether a rate is estimated at 0, while few controls, or none, rule out a larger one."""
        is_at_zero = self._abbott.rates == 0
        if self.rates.lapse is None and is_at_zero[-1]:
            return True
        return bool(is_at_zero.any()) and self._has_few_controls

    @property
    def has_profiled_doses(self) -> bool:
        return self.rates.estimated > 0

    @property
    def variables_beside_the_design(self) -> tuple[str, ...]:
        return (self.rates.column,) if self.rates.column and self.rates.levels else ()

    def sample_points(self, sample: Sample) -> Points:
        return Points(sample.rows.design, sample.offset, self.data.floors[:, None])

    def plot_term(self, name: str | None, ax: "Axes | None") -> "Axes":
        model, covariates = self.along(name)
        return plot_term(model._tangent, covariates, ax)

    def plot_calibration(self, ax: "Axes | None") -> "Axes":
        return plot_calibration(self._tangent, ax)

    def residual_draws(self) -> tuple[Fitted, Measure, Sampler]:
        return self.fits, deviance_residuals, self.fits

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

    def curves(self, random_effects: RandomEffects = False) -> AbbottCurves:
        link, estimates = self.data.family.link, self._abbott.rates
        is_full = bool(np.min(self.probabilities[0] - self.lapse) < _FULL_RESPONSE)
        return AbbottCurves(link, self.rates, estimates, self.data.floors, is_full)

    @property
    def inverse_information_root(self) -> Array:
        return self._abbott.root

    @cached_property
    def sample(self) -> Sample:
        return self.data.sample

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
        if not (isinstance(inner, Bioassay) and inner.family.rates == self.rates):
            raise InputError(
                "Give both models the same background= and lapse=. To test for one, see the "
                "verdict's findings."
            )
        if len(inner.offset) == len(
            self.data.offset
        ):  # Without the dose it cannot see the controls.
            inner = replace(inner, offset=np.where(self.data.is_control, -np.inf, inner.offset))
        return self._on_own_groups(nested_in(inner, self.data))


def _option(kind: Kind, names: tuple[str, ...]) -> str:
    return f"background={names[0]!r}" if kind == UNEQUAL else RATE_OPTIONS[kind]


def deviance_residuals(fits: CategoryFits) -> Array:
    signs = np.sign(fits.y[1] - fits.p[1] * fits.model.n)
    return np.asarray(signs * np.sqrt(np.maximum(group_deviances(fits), 0.0))).T
