"""A mixed model's rows without their random terms: a start, and all that depends on the family."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, counted, listed
from logitgof.distributions import ColumnSpace
from logitgof.inference import Curves, Solution
from logitgof.models import (
    LINKS,
    MERGE_LEVELS_REMEDY,
    MIXED_LINKS,
    BinaryCurves,
    Regression,
    Sample,
)
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.estimates import solution_of
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.binomial.plots import plot_calibration, plot_term
from logitgof.models.bioassay import NO_BACKGROUND, BackgroundModel, Bioassay
from logitgof.models.categorical import (
    Categorical,
    Ordinal,
    OrdinalModel,
    plot_category_calibration,
    plot_shares,
)
from logitgof.models.mixed._plots import ConditionalFit, marginal_fit, with_probabilities
from logitgof.models.mixed.fitting import (
    AbbottResponse,
    BinomialResponse,
    MixedFits,
    OrdinalResponse,
    Response,
)
from logitgof.verdict import Covariate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A direction that separation leaves free moves the kept rows by less than this share.
_RCOND = 1e-8
# The angle of a rate of 0 or 1 would never move, so a start lies between these.
_START_RATES = 0.01, 0.99


class FixedPart(ABC):
    """The plain fit of the `given` rows, whose `sample` has them in the mixed model's `order`.

    What is separated there is separated with random terms too.
    """

    links: ClassVar[Sequence[str]] = MIXED_LINKS
    remedy_for_separation: ClassVar[str] = MERGE_LEVELS_REMEDY

    def __init__(self, given: Sample, order: Array) -> None:
        self._given, self._order = given, order
        self.sample = sample = given.take(order)
        self.link = LINKS[sample.link]
        self.trials: Array = sample.counts.sum(axis=0)

    @cached_property
    @abstractmethod
    def solution(self) -> Solution: ...

    @cached_property
    @abstractmethod
    def response(self) -> Response:
        """The rows' likelihood, with the plain fit's thresholds or rates."""

    @abstractmethod
    def curves(self, natural: Array) -> Curves:
        """Return those without random effects, at the mixed fit's thresholds or rates."""

    @cached_property
    def predictor(self) -> Array:
        """Each row's η less its offset, which is infinite if the row is separated."""
        gradient = self.solution.gradient(self.sample.rows.design)
        return np.asarray(self.solution.linear(gradient).values[0])

    @cached_property
    def kept(self) -> Array:
        """The rows that inform the fixed terms."""
        return np.asarray(np.isfinite(self.predictor + self.sample.offset))

    @cached_property
    def kept_space(self) -> ColumnSpace:
        return ColumnSpace(self.sample.rows.design[self.kept])

    @property
    def start(self) -> Array:
        """The plain fit's coordinates in the `kept_space`."""
        return np.asarray(self.predictor[self.kept] @ self.kept_space.basis)

    @property
    def informing(self) -> tuple[Array, Array]:
        """The trials and the offset of each row in the mixed fit. A separated row has no trials."""
        return self.trials * self.kept, self.sample.offset

    def to_solution(self, basis: Array) -> Array:
        """Return the map from the response's parameters and coordinates in a (rows, rank) `basis`
        to those of the `solution`.
        """
        given, wanted = self._equations(basis)
        return np.asarray(np.linalg.pinv(given, _RCOND) @ wanted)

    def _equations(self, basis: Array) -> tuple[Array, Array]:
        """Return the same functions of the `solution`'s parameters, and of the mixed fit's."""
        own = len(self.response.alpha)
        coordinates = basis.T @ self.solution.space.basis @ self.solution.maps[0]
        given = np.vstack([np.eye(own, len(self.solution.point)), coordinates])
        return given, np.eye(len(given))

    def params(self, solution: Solution, coefficients: Array) -> pd.Series:
        """`coefficients` are the shortest that give the mixed fit's `solution`."""
        return solution.finite()

    def notes(self, natural: Array) -> list[str]:
        names, columns = np.array(self.sample.rows.names), self.solution.coefficients
        aliased = names[columns.columns[columns.is_aliased]]
        dropped = [f"Dropped {listed(aliased)}, as aliased with earlier columns."]
        return [*self.sample.notes, *(dropped if len(aliased) else [])]

    @property
    def family_in_words(self) -> str:
        return f"{self.link.name} link"

    def totals_in_words(self) -> str:
        return counted(self.sample.counts[1].sum(), "event")

    def outcomes(self) -> dict[object, Array]:
        return {"event": self.sample.counts[1]}

    def plot_term(self, fits: MixedFits, along: list[Covariate], ax: "Axes | None") -> "Axes":
        p = fits.model.response.probabilities(fits.modes.eta)[1, :, 0]
        return plot_term(with_probabilities(GroupedBinomial.of(self.sample), p), along, ax)

    def plot_calibration(self, fits: MixedFits, p: Array, ax: "Axes | None") -> "Axes":
        return plot_calibration(marginal_fit(fits, GroupedBinomial.of(self.sample), p[1]), ax)


class BinomialPart(FixedPart):
    remedy_for_separation = "Leave out the random terms, and use coefficients(..., method='firth')."

    @cached_property
    def _fit(self) -> ObservedFit:
        return ObservedFit(GroupedBinomial.of(self.sample))

    @cached_property
    def solution(self) -> Solution:
        return solution_of(self._fit, self.start)

    @cached_property
    def response(self) -> Response:
        return BinomialResponse(self.link, np.zeros(0))

    def curves(self, natural: Array) -> Curves:
        return BinaryCurves(self.link)

    @cached_property
    def kept(self) -> Array:
        return self._fit.kept

    @cached_property
    def kept_space(self) -> ColumnSpace:
        return self._fit.fits.model.space

    @property
    def start(self) -> Array:
        return self._fit.coordinates

    def params(self, solution: Solution, coefficients: Array) -> pd.Series:
        # The plain fit lends its labels, and its NaN for a coefficient that has no finite value.
        return self._fit.params() * 0 + coefficients

    def notes(self, natural: Array) -> list[str]:
        return self._fit.notes()

    def plot_term(self, fits: MixedFits, along: list[Covariate], ax: "Axes | None") -> "Axes":
        return plot_term(ConditionalFit(fits, self._fit.data), along, ax)


class _FamilyPart(FixedPart):
    @cached_property
    @abstractmethod
    def model(self) -> Regression: ...

    @cached_property
    def solution(self) -> Solution:
        # The model pools its rows, and the mixed fit needs a basis on them all.
        pooled, sample = self.model.solution, self.sample
        design = sample.rows.design[:, pooled.order] * np.isfinite(sample.offset)[:, None]
        space = ColumnSpace(design)
        return replace(
            pooled, space=space, maps=space.basis.T @ pooled.space.in_basis(design) @ pooled.maps
        )


class OrdinalPart(_FamilyPart):
    links = (*MIXED_LINKS, "loglog")

    @cached_property
    def model(self) -> OrdinalModel:
        family = Ordinal(len(self.sample.labels), self.link)
        return OrdinalModel(Categorical.from_sample(self._given, family), ())

    @cached_property
    def _thresholds(self) -> Array:
        """Each row's θ_j - x'β, as (thresholds, rows)."""
        values = self.solution.linear(self.solution.gradient(self.sample.rows.design)).values
        is_finite = np.isfinite(values)
        if not (is_finite.all(axis=0) | (values == values[0]).all(axis=0)).all():
            raise InfeasibleTestError(
                "The fixed terms separate the outcomes at a threshold, so there is no mixed fit. "
                "Merge rare categories or levels."
            )
        return np.asarray(values)

    @cached_property
    def predictor(self) -> Array:
        return np.asarray(-self._thresholds.mean(axis=0))

    @cached_property
    def response(self) -> Response:
        gaps = np.diff(self._thresholds[:, np.argmax(self.kept)])
        return OrdinalResponse(self.link, gaps, bool(self.trials.max() == 1))

    def curves(self, natural: Array) -> Curves:
        return self.model.curves()

    def _equations(self, basis: Array) -> tuple[Array, Array]:
        """In the `basis`, predictor j has the coordinates θ_j Σ rows - β."""
        count = len(self.solution.maps)
        given = np.vstack(basis.T @ self.solution.space.basis @ self.solution.maps)
        of_thresholds = np.kron(np.eye(count), basis.sum(axis=0)[:, None])
        return given, np.hstack([of_thresholds, -np.tile(np.eye(basis.shape[1]), (count, 1))])

    @property
    def family_in_words(self) -> str:
        return f"ordinal {self.link.name}"

    def totals_in_words(self) -> str:
        return ", ".join(
            f"{label}: {counts.sum():.0f}" for label, counts in self.outcomes().items()
        )

    def outcomes(self) -> dict[object, Array]:
        return dict(zip(self.sample.labels, self.sample.counts, strict=True))

    def plot_term(self, fits: MixedFits, along: list[Covariate], ax: "Axes | None") -> "Axes":
        p = fits.model.response.probabilities(fits.modes.eta)[..., 0]
        shares = np.where(self.kept, p, self.sample.counts / self.trials)
        risk = Covariate("risk score", "", fits.fixed_part[:, 0])
        return plot_shares(self.model.data.take(self._order), shares, along or [risk], ax)

    def plot_calibration(self, fits: MixedFits, p: Array, ax: "Axes | None") -> "Axes":
        return plot_category_calibration(self.model.data.take(self._order), p, ax)


class AbbottPart(_FamilyPart):
    @cached_property
    def model(self) -> BackgroundModel:
        return BackgroundModel(replace(Bioassay.stored_as(self._given), is_pooled=True), ())

    @cached_property
    def response(self) -> AbbottResponse:
        rates = self.model.rates
        angles = np.arcsin(np.sqrt(np.clip(self.solution.point[: rates.estimated], *_START_RATES)))
        return AbbottResponse(self.link, angles, rates, self.model.data.floors[self._order])

    def curves(self, natural: Array) -> Curves:
        return replace(self.model.curves(), estimates=natural)

    def with_fewer_terms(self, given: Sample, order: Array) -> "AbbottPart":
        """Return the part for the same rows with a smaller design, starting from these rates.

        Without the dose, a plain fit cannot tell a lapse from its curve, so it is given none.
        """
        smaller = AbbottPart(replace(given, options={**given.options, "lapse": 0.0}), order)
        smaller.response = replace(self.response, floors=smaller.response.floors)
        return smaller

    @property
    def informing(self) -> tuple[Array, Array]:
        """A row at a plateau still informs the rates."""
        offset = self.sample.offset
        is_separated = ~self.kept & np.isfinite(offset)
        if np.isnan(self.predictor[is_separated]).any():
            raise InfeasibleTestError(
                "The data do not determine the curve above the background, so there is no mixed "
                "fit. Drop a term, or give a known rate."
            )
        return self.trials, np.where(is_separated, self.predictor, offset)

    def notes(self, natural: Array) -> list[str]:
        notes = super().notes(natural)
        if count := int(np.isneginf(self.sample.offset).sum()):
            notes.append(
                f"A zero dose makes {counted(count, 'control group')}, with the background rate, "
                "on which the random effects do not act."
            )
        names = self.model.rates.names
        at_zero = (name for name, rate in zip(names, natural, strict=True) if rate <= NO_BACKGROUND)
        return [*notes, *(f"The {name} is estimated at 0." for name in at_zero)]

    @property
    def family_in_words(self) -> str:
        return f"{super().family_in_words} with {self.model.rates.words}"
