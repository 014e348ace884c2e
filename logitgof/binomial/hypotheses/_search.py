"""The search for what a model lacks: its candidates, their statistic, and its methods."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from logitgof.binomial.candidates._evidence import LEVEL, Dispersion, evidence, log_pvalues, weights
from logitgof.binomial.candidates._family import Family, Joint
from logitgof.binomial.candidates._limit import JointLimits
from logitgof.binomial.candidates._link_terms import link_terms
from logitgof.binomial.candidates._listing import candidates
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._terms import pearson, pearson_terms
from logitgof.binomial.hypotheses._analysis import Analysis
from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.nulls._bootstrap import FEWEST_REPLICATES
from logitgof.binomial.nulls._conditional import ConditionalLaws, uncapped_curves
from logitgof.binomial.nulls._refits import Likeness
from logitgof.binomial.reading._covariates import Covariate, with_covariates
from logitgof.core._errors import InputError
from logitgof.core._types import Array
from logitgof.distributions._capping import LARGEST_SKEWNESS, is_right_skewed
from logitgof.distributions._continuous import ChiSquare, PearsonIII
from logitgof.frames._rows import names_in, unknown_name

_LARGEST_DEPARTURE = 0.1
_LEAST_VARIANCE = 10
_VARIANCE_FACTOR = 1.5


class Search:
    """`fit` has groups within which no covariate varies; it is the given one if that does."""

    def __init__(self, model: ObservedFit | GroupedBinomial, omitted: Any) -> None:
        given = model.data if isinstance(model, ObservedFit) else model
        data, covariates, notes = with_covariates(given, omitted)
        self.fit = model if isinstance(model, ObservedFit) and data is given else ObservedFit(data)
        self.covariates: dict[str, Covariate] = {c.name: c for c in covariates}
        fixed, budget = candidates(self.fit, covariates)
        self.notes = [*notes, *budget]
        has_dispersion = not self.fit.fits.model.is_mostly_single_trials
        links = [] if data.is_predictions else link_terms(data.model)
        self.family = Family(fixed, links, has_dispersion)
        self.analyser = _Analyser(self.family, [c.values for c in covariates if not c.is_in_design])

    @cached_property
    def analysis(self) -> "SpecificationAnalysis":
        return self.analyser(self.fit.fits)

    def ranked(self) -> list[int]:
        """List the candidates that add to the model, strongest first."""
        with np.errstate(all="ignore"):
            order = np.argsort(-np.round(self.analysis.evidence[:, 0], 8), kind="stable")
        return [int(place) for place in order if self.analysis.weights[place, 0] > 0]

    def along(self, name: str | None) -> tuple["Search", tuple[str, ...]]:
        """Return the covariates to draw along, and a search that has them; none for the fit."""
        known = self.family.candidates
        if name is None:
            strongest = (known[place] for place in self.ranked())
            first = next((c for c in strongest if c.kind != "dispersion"), None)
            names = first.covariates if first else ()
            own = [name for name, c in self.covariates.items() if not c.is_omitted]
            return self, names or (tuple(own) if len(own) == 1 else ())
        if not isinstance(name, str):
            raise InputError("name must be the name of a covariate. Pass axes as ax=.")
        spellings = {c.term: c.covariates for c in known}
        for covariate in self.covariates.values():
            aliases = [
                covariate.name,
                covariate.code,
                *([covariate.term.name] if covariate.term else []),
            ]
            spellings |= dict.fromkeys(aliases, (covariate.name,))
        parts = [name] if name in spellings else [part.strip() for part in name.split(":", 1)]
        names = tuple(one for part in parts for one in spellings.get(part, (part,)))
        if not (absent := [one for one in names if one not in self.covariates]):
            return self, names
        table = self.fit.data.source.table
        columns = [] if table is None else names_in(table)
        columns = [one for one in columns if one not in self.fit.data.source.response]
        if unknown := [one for one in absent if one not in columns]:
            raise unknown_name(unknown[0], dict.fromkeys([*self.covariates, *columns]))
        wanted = [one for one in names if one in absent or self.covariates[one].is_omitted]
        return Search(self.fit, wanted), names


class _Analyser:
    def __init__(self, family: Family, marks: Sequence[Array]) -> None:
        self.family, self.marks = family, marks

    def __call__(self, fits: Fits) -> "SpecificationAnalysis":
        return SpecificationAnalysis(fits, self)


class SpecificationAnalysis(Analysis):
    def __init__(self, fits: Fits, analyser: _Analyser) -> None:
        super().__init__(fits)
        self._analyser, self.family = analyser, analyser.family
        self.is_pivotal = not self.family.has_dispersion

    def again(self, fits: Fits) -> Self:
        return type(self)(fits, self._analyser)

    @cached_property
    def joints(self) -> list[Joint]:
        if (count := self.fits.y.shape[1]) == 1:
            return [Joint(self.family, self.fits)]
        return [Joint(self.family, self.fits.take(slice(b, b + 1))) for b in range(count)]

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """Each term's statistic and df."""
        if self.fits.y.shape[1] > 1:
            return self.family.scores(self.fits)
        return self.joints[0].statistics[:, None], self.joints[0].df[:, None]

    @cached_property
    def weights(self) -> Array:
        return weights(self.family, self.scores[1])

    @cached_property
    def _curves(self) -> PearsonIII:
        return uncapped_curves(self.fits, pearson_terms)

    @cached_property
    def dispersion(self) -> Dispersion | None:
        if not self.family.has_dispersion:
            return None
        statistic, df = pearson(self.fits), self.fits.model.df
        curves = self._curves
        laws = ConditionalLaws(self.fits, pearson_terms, statistic, is_right_skewed, curves)
        # The 5% point by Cornish and Fisher, as it is needed for every replicate.
        point = curves.mean + curves.sd * (1.645 + 0.284 * np.minimum(curves.skewness, 2))
        critical = np.where(laws.holds, point, ChiSquare(df).isf(LEVEL))
        return Dispersion(statistic, _OrChiSquare(laws, df), critical, df)

    @cached_property
    def log_pvalues(self) -> Array:
        return log_pvalues(*self.scores, self.weights, self.dispersion)

    @cached_property
    def evidence(self) -> Array:
        return evidence(self.log_pvalues, self.weights)

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(self.evidence.max(axis=0, initial=-np.inf))

    @cached_property
    def df(self) -> None:
        return None

    @cached_property
    def admits(self) -> Array:
        return np.asarray((self.weights > 0).any(axis=0))

    def refusal(self) -> str:
        return (
            "The model already holds every curve and interaction of its covariates, and its "
            "groups are single trials. Pass covariates= to try variables that it leaves out."
        )

    @cached_property
    def is_single(self) -> Array:
        return np.asarray(np.count_nonzero(self.weights, axis=0) == 1)

    @cached_property
    def formula_choice(self) -> Array:
        return np.where(self.is_single, "bonferroni", "normal")

    @cached_property
    def formula_holds(self) -> Array:
        has_terms = (self.scores[1] > 0).any(axis=0)
        holds = (self.fits.variance_per_parameter >= _LEAST_VARIANCE) | ~has_terms
        if self.dispersion:
            assert isinstance(self.dispersion.laws, _OrChiSquare)
            holds &= self.dispersion.laws.conditional.holds
        for table in np.flatnonzero(holds & has_terms).tolist():
            holds[table] = self.departure(table) <= _LARGEST_DEPARTURE
        return np.asarray(holds)

    def departure(self, table: int) -> float:
        """Return the weighted mean of the terms' Lyapunov ratios: 0 for normal scores."""
        ratios, df = self._leverages(table)[0], self.joints[table].df
        return float(
            self.weights[: len(df), table] @ np.minimum(ratios / np.maximum(df, 1) ** 1.5, 2)
        )

    def emphasis(self) -> Array:
        return np.asarray(super().emphasis() + self._leverages(0)[1])

    def _leverages(self, table: int) -> tuple[Array, Array]:
        """Return each term's sum of fourth moments, and each group's share in the terms."""
        joint = self.joints[table]
        variance, count = joint.fits.weight[:, 0], len(joint.df)
        gain = joint.fits.gain[:, 0]
        ratios, shares = np.zeros(count), np.zeros(len(variance))
        weight = self.weights[:count, table] / np.maximum(joint.df, 1)
        for groups, directions in joint.directions(range(count)):
            lengths = np.array([np.einsum("qn,qn->n", d, d) for d in directions])
            shares[groups] = (weight @ lengths) * variance[groups]
            ratios += np.square(lengths, out=lengths) @ (variance[groups] * gain[groups] ** 2)
        return ratios, shares

    def marks(self) -> Array | None:
        places = self.fits.model.places
        if not self._analyser.marks:
            return None
        return np.column_stack([x if places is None else x[places] for x in self._analyser.marks])

    def extra_work(self, groups: int) -> float:
        family, rank = self.family, self.fits.model.space.rank
        products = groups * (family.fixed_width * rank + family.pairs) / 20
        small = 100 * len(family.candidates) + 5 * family.pairs * (rank + 2)
        return products + small + groups * (40 + 300 * family.has_dispersion)

    def likeness(self) -> Likeness:
        # On few rows the largest score's law depends on how steep the fit is.
        return super().likeness()._replace(variance=_VARIANCE_FACTOR)

    def replicate_count(self) -> int:
        # Replicates near a skewed table need their law of X² capped, which is slow.
        if self.dispersion and self._curves.skewness[0] > LARGEST_SKEWNESS / 2:
            return FEWEST_REPLICATES
        return super().replicate_count()

    def limits(self) -> JointLimits:
        return JointLimits(
            [joint if ok else None for joint, ok in zip(self.joints, self.admits, strict=True)]
        )


class _OrChiSquare:
    def __init__(self, conditional: ConditionalLaws, df: int) -> None:
        self.conditional, self._df = conditional, df

    def sf(self, x: Array) -> Array:
        return np.where(self.conditional.holds, self.conditional.sf(x), ChiSquare(self._df).sf(x))
