"""What a mixed model adds for ordered outcomes, and for a background or a lapse."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.distributions import ColumnSpace
from logitgof.inference import Points
from logitgof.models import Regression, Sample
from logitgof.models.bioassay import (
    NO_BACKGROUND,
    Rates,
    is_logarithm,
    keeping_controls,
    on_its_own_scale,
)
from logitgof.models.categorical import NON_PARALLEL
from logitgof.models.mixed._fixed import AbbottPart, OrdinalPart
from logitgof.models.mixed._model import MixedModel
from logitgof.models.mixed._scores import Probe
from logitgof.models.mixed.fitting import MixedFits
from logitgof.verdict import Candidate, Covariate, Kind, Message, Repair

# It is no column of the predictor, so the misfit leaves it out.
_NON_PARALLEL = replace(NON_PARALLEL, moves_the_mean=False, is_drawn=False)
# A slope is tried as a polynomial in the threshold's place, of up to this degree; and a candidate
# has at most so many scores.
_HIGHEST_DEGREE, _WIDEST = 3, 24


class MixedOrdinal(MixedModel):
    noun = "a mixed ordinal model"
    effect_scale = "probability in a typical group"
    fixed_part = OrdinalPart

    @property
    def categories(self) -> tuple[object, ...]:
        return self.data.rows.labels

    @property
    def fitted(self) -> Any:
        p = self.fitted_probabilities().values
        return pd.DataFrame(p.T, self.given_rows.labels, list(self.categories))

    def own_probes(self) -> Iterator[Probe]:
        """Yield for each covariate a slope that drifts along the thresholds, and one that bends."""
        count = len(self.categories) - 1
        powers = np.vander(np.linspace(-1, 1, count), min(count, _HIGHEST_DEGREE + 1), True)
        patterns = np.linalg.qr(powers)[0].T[1:]
        forms = {"by threshold": patterns}
        if count > 2:
            forms["drifting over thresholds"] = patterns[:1]
        for name, covariate in self.covariates.items():
            if term := covariate.term:
                values = self.rows.design[:, term.columns]
                columns = ColumnSpace(values - values.mean(axis=0)).basis
                for words, pattern in forms.items():
                    if 0 < (width := columns.shape[1] * len(pattern)) <= _WIDEST:
                        candidate = Candidate(
                            _NON_PARALLEL, f"{term.name} {words}", (name,), 1, width
                        )
                        yield Probe(candidate, partial(_threshold_scores, columns, pattern), False)

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        return [] if kind == _NON_PARALLEL else super().model_specific_repairs(kind, names)

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind != _NON_PARALLEL:
            return super().described(candidate)
        name = candidate.covariates[0]
        term = self.covariates[name].term
        assert term is not None
        columns = [node.text for node in self.data.unit.factors]
        clusters = columns[0] if len(columns) == 1 else columns
        return Message(
            f"the slopes of {name} are not parallel",
            f"Merge categories; or, for effects on the population, write `nominal({term.name})`, "
            f"and pass cluster={clusters!r} in place of the random terms",
        )


def _threshold_scores(columns: Array, patterns: Array, fits: MixedFits) -> Array:
    """Return the scores of (rows, width) `columns` that move the thresholds in some `patterns`."""
    by_threshold = columns.T @ fits.modes.own_scores
    return np.tensordot(patterns, by_threshold, 1).reshape(-1, fits.count)


class MixedBioassay(MixedModel):
    noun = "a mixed model with a background"
    fixed_part = AbbottPart
    plain: AbbottPart

    @property
    def _rates(self) -> Rates:
        return self.plain.model.rates

    @property
    def _floors(self) -> Array:
        return self.plain.model.data.floors

    @property
    def background(self) -> float | pd.Series:
        return self._rates.background_of(self._natural, self._floors, self.given_rows.labels)

    @property
    def lapse(self) -> float:
        return self._rates.lapse_of(self._natural)

    @property
    def effect_scale(self) -> str:
        return f"{self.link} above the background, in a typical group"

    def measures(self) -> list[str]:
        first, *others = super().measures()
        return [", ".join([first, *self._rates.in_words(self._natural, self.covariance)]), *others]

    @property
    def _natural(self) -> Array:
        rates = super()._natural
        return np.asarray(rates * (rates > NO_BACKGROUND))

    @property
    def is_on_a_boundary(self) -> bool:
        return bool((self._natural <= NO_BACKGROUND).any())

    @property
    def has_profiled_doses(self) -> bool:
        return self._rates.estimated > 0

    @property
    def variables_beside_the_design(self) -> tuple[str, ...]:
        of_rates = self.plain.model.variables_beside_the_design
        return tuple(dict.fromkeys([*super().variables_beside_the_design, *of_rates]))

    def sample_points(self, sample: Sample) -> Points:
        return Points(sample.rows.design, sample.offset, self._floors[:, None])

    @cached_property
    def given_covariates(self) -> tuple[list[Covariate], list[str]]:
        covariates, notes = super().given_covariates
        is_control = np.isneginf(self.data.rows.offset)
        return [on_its_own_scale(c, self.given_rows, is_control) for c in covariates], notes

    def has_group_means(self, covariate: Covariate) -> bool:
        return not is_logarithm(covariate)

    def spelled(self, code: str) -> str:
        """lme4 cannot fit this model, so its terms need not be R's."""
        return code

    def adapted(self, repair: Repair) -> Repair | None:
        return keeping_controls(repair, self.covariates)

    def without(self, columns: Sequence[int]) -> Self:
        smaller = super().without(columns)
        if self._rates.lapse is None:
            smaller.plain = self.plain.with_fewer_terms(smaller.data.rows, smaller._order)
        return smaller

    def _comparable_rows(self, smaller: Regression) -> Sample:
        rows = smaller.sample
        if any(rows.options.get(key, 0) != self.sample.options[key] for key in _RATE_OPTIONS):
            raise InputError("Give both models the same background= and lapse=.")
        return super()._comparable_rows(smaller)


_RATE_OPTIONS = "known", "lapse", "column"
MODELS: dict[str, type[MixedModel]] = {
    "binomial": MixedModel,
    "ordinal": MixedOrdinal,
    "background": MixedBioassay,
}
