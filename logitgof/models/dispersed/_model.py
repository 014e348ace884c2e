"""Overdispersed counts, as a plain model of fewer trials.

Each group's counts are divided by its variance's inflation: by X² / df for "pearson" (Wedderburn
1974), and by 1 + ρ (n - 1) for "williams" (Williams 1982). That `working` model has the right
estimates, information and pictures. Its intervals take t, on the df of X².
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn, Self, cast

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Note,
    Seed,
    Simulation,
    Topic,
    UnavailableError,
    check_choice,
)
from logitgof.inference import Covariance, FTest
from logitgof.inputs.sources import Rewritten
from logitgof.models import (
    MERGE_LEVELS_REMEDY,
    Likelihood,
    Model,
    Regression,
    Sample,
    TermTest,
)
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.estimates import williams_rho, williams_weights
from logitgof.models.binomial.fitting import Fits, ObservedFit, deviance, pearson
from logitgof.models.binomial.plots import plot_residuals
from logitgof.models.binomial.scores import SpecificationAnalysis
from logitgof.models.bioassay import BackgroundModel, Bioassay
from logitgof.models.categorical import (
    CategoryFits,
    CategoryScores,
    group_deviances,
    pearson_statistic,
    residual_df,
)
from logitgof.models.dispersed._scores import ScaledScores
from logitgof.models.measures import measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = "pearson", "williams"
# A wrong mean can give a few groups residuals that swamp X², and so hide itself. Dispersion alone
# raises the deviance as much, so the verdict takes X² at no more than this many deviances.
_MOST_DEVIANCES = 2
# A perfect fit has an X² of 0, by which no count can be divided.
_LEAST_DISPERSION = 1e-8
_NEEDS_BINOMIAL = "Such a test assumes binomial variation, where dispersion= estimates it."


class Dispersed(Regression):
    """A model with an estimated dispersion.

    `plain` is the same model without it, on the groups that the verdict tests.
    """

    is_overdispersed = False
    suitable_dispersion = None
    criterion = "binomial AIC"
    has_true_likelihood = False
    allowed_dispersion: str

    def __init__(self, plain: Regression, method: str) -> None:
        self.plain = plain.by_covariate_pattern
        self.allowed_dispersion = method
        self.data = self.plain.data
        self.omitted = plain.omitted

    @abstractmethod
    def _weighted(self, weights: Array) -> Regression: ...

    @property
    @abstractmethod
    def _df(self) -> int: ...

    @cached_property
    def _rho(self) -> float:
        return williams_rho(
            lambda weights: self._weighted(weights).member("dispersion"), self.plain.counts
        )

    @cached_property
    def working(self) -> Regression:
        if not self._df > 0:
            raise InfeasibleTestError(
                "The model leaves no degrees of freedom to estimate a dispersion. Drop a term."
            )
        if self.allowed_dispersion == "williams":
            return self._weighted(williams_weights(self.plain.counts, self._rho))
        return self._weighted(
            np.full(len(self.plain.counts), 1 / max(self.dispersion, _LEAST_DISPERSION))
        )

    def with_covariates(self, omitted: object) -> Self:
        if omitted is None:
            return self
        return type(self)(self.plain.with_covariates(omitted), self.allowed_dispersion)

    def with_right_side(self, new: Rewritten, link: str | None, omitted: object) -> Self:
        return type(self)(self.plain.with_right_side(new, link, omitted), self.allowed_dispersion)

    @property
    def by_covariate_pattern(self) -> Self:
        return self

    # What belongs to the counts as they were given

    @property
    def successes(self) -> Array:
        return cast(Array, self.plain.member("successes"))

    @property
    def trials(self) -> Array:
        return cast(Array, self.plain.member("trials"))

    @property
    def groups(self) -> pd.DataFrame:
        unweighted = self.plain.member("groups")
        return self.working.member("groups").assign(
            successes=unweighted.successes,
            trials=unweighted.trials,
            expected=self.member("fitted") * self.trials,
        )

    @property
    def dispersion(self) -> float:
        return cast(float, self.plain.member("dispersion"))

    @property
    def aic(self) -> float:
        return self.plain.aic

    @cached_property
    def auc(self) -> float:
        """The area under the ROC curve, in which every outcome counts alike despite the weights."""
        return measurement("auc", self.predicted()).value

    @cached_property
    def sample(self) -> Sample:
        sample = self.plain.sample
        return replace(sample, options={**sample.options, "dispersion": self.allowed_dispersion})

    def caveat(self) -> str | None:
        return self.plain.caveat()

    def notes(self) -> list[str]:
        how = f"The variances are multiplied by X2 / df = {self.dispersion:.3g}"
        if self.allowed_dispersion == "williams":
            how = (
                "The groups are weighted by Williams' method, with a correlation of "
                f"{self._rho:.3g}"
            )
        return [
            *self.plain.notes(),
            Note(f"{how}, and intervals take t on {self._df} df.", Topic.METHOD),
        ]

    # Tests and estimates

    def left_out(self, bins: int) -> dict[str, str]:
        return dict.fromkeys(self.plain.classical_analyses(), _NEEDS_BINOMIAL)

    def why_no(self, test: str) -> str | None:
        return f"{_NEEDS_BINOMIAL} Use SpecificationTest or drop1."

    def nested(self, smaller: Model) -> NoReturn:
        raise UnavailableError(f"{_NEEDS_BINOMIAL} Use drop1.")

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.inverse_information_root, self._df)

    def likelihood(self) -> Likelihood:
        return self.working.likelihood()

    def term_test(self, method: str, test: str | None) -> Callable[[Sequence[int]], TermTest]:
        if method not in ("auto", "f") or test not in (None, "F"):
            raise InputError("With dispersion= the test is F: leave out method= and test=.")
        return self._deviance_test

    def _deviance_test(self, columns: Sequence[int]) -> TermTest:
        """Return the F test of R's ``anova`` for a quasi-binomial fit."""
        analysis = self.working.likelihood_ratio(self.working.without(columns))
        if not analysis.is_testable:
            return TermTest()
        df = int(cast(Array, analysis.df)[0])
        test = FTest(float(analysis.statistic[0]) / df, df, self._df)
        return TermTest(df, test.statistic, test.pvalue, "f", True, "")

    def plot_residuals(self, ax: "Axes | None", n_resamples: int, rng: Seed) -> "Axes":
        """Draw the scaled residuals in the envelope of binomial ones."""
        working = cast("BinomialModel | BackgroundModel", self.working)
        plain = cast("BinomialModel | BackgroundModel", self.plain)
        fits, measure, _ = working.residual_draws()
        _, _, sampler = plain.residual_draws()
        simulation = Simulation.checked(n_resamples, rng, None, None)
        return plot_residuals(fits, measure, sampler, ax, simulation)


class DispersedBinomial(Dispersed, BinomialModel):
    noun = "an overdispersed model"
    data: GroupedBinomial
    plain: BinomialModel

    def _weighted(self, weights: Array) -> BinomialModel:
        return BinomialModel(self.data.weighted(weights))

    @property
    def _df(self) -> int:
        return self.plain.fit.df

    @cached_property
    def fit(self) -> ObservedFit:
        return cast(BinomialModel, self.working).fit

    def score_candidates(self) -> tuple[ScaledScores, list[str]]:
        terms, notes = self.candidates
        plain = partial(
            SpecificationAnalysis,
            terms=terms,
            has_dispersion=False,
            outside=(),
            inflates=False,
            excess=None,
        )
        _, _, sampler = self.plain.residual_draws()
        return ScaledScores(self.fit.fits, plain, _binomial_pearson, sampler), notes

    @property
    def remedy_for_separation(self) -> str:
        return MERGE_LEVELS_REMEDY

    def to_statsmodels(self, dispersion: str | None) -> Any:
        return self.plain.to_statsmodels(dispersion or self.allowed_dispersion)


class DispersedBioassay(Dispersed, BackgroundModel):
    noun = "an overdispersed model with a background"
    data: Bioassay
    plain: BackgroundModel

    def _weighted(self, weights: Array) -> BackgroundModel:
        groups = self.plain.pooled
        return BackgroundModel(replace(groups, counts=groups.counts * weights, is_pooled=False))

    @property
    def _df(self) -> int:
        return residual_df(self.plain.fits)

    @cached_property
    def pooled(self) -> Bioassay:  # type: ignore[override]
        return cast(BackgroundModel, self.working).pooled

    def score_candidates(self) -> tuple[ScaledScores, list[str]]:
        terms, notes = self.list_candidates()
        plain = partial(CategoryScores, fixed=terms)
        return ScaledScores(self.fits, plain, _abbott_pearson, self.plain.fits), notes


def _binomial_pearson(fits: Fits) -> tuple[Array, int]:
    return np.minimum(pearson(fits), _MOST_DEVIANCES * deviance(fits)), fits.model.df


def _abbott_pearson(fits: CategoryFits) -> tuple[Array, int]:
    deviances = group_deviances(fits).sum(axis=1)
    return np.minimum(pearson_statistic(fits), _MOST_DEVIANCES * deviances), residual_df(fits)


def dispersed(model: Model, method: str | None) -> Model:
    """Return the model with its dispersion estimated, or say why it cannot have one."""
    if method is None:
        return model
    check_choice(method, _METHODS, "dispersion")
    model = model.plain if isinstance(model, Dispersed) else model
    if not isinstance(model, Regression) or len(model.sample.labels) > 2:
        raise InputError(
            f"dispersion= is for a regression of binomial counts, and not for {model.noun}. Pass "
            "cluster= with a label for each row of counts."
        )
    if model.sample.sampling:
        raise InputError(
            "With clusters or sampling weights the robust errors allow for any dispersion: leave "
            "out dispersion=."
        )
    if model.sample.groups is not None:
        raise InputError(
            "dispersion= does not go with random effects or matched sets, whose likelihood says "
            "how the outcomes vary. A mixed model can have a random effect for each row of "
            "counts."
        )
    if not model.suitable_dispersion:
        raise InputError(
            "dispersion= needs rows of counts, such as dead / total: a 0/1 outcome has no "
            "variance beyond its mean's. If rows share a subject, dish or litter, pass its label "
            "as cluster=."
        )
    if isinstance(model, BackgroundModel):
        return DispersedBioassay(model, method)
    return DispersedBinomial(model, method)
