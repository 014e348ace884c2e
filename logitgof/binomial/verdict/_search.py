"""The binomial fit as the search sees it: a model's, or given probabilities."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from logitgof.binomial.fitting._bins import Bins
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import ObservedFit, refit
from logitgof.binomial.fitting._terms import deviance
from logitgof.binomial.model._data import GroupedBinomial, grouped
from logitgof.binomial.model._links import LINKS
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._crowding import is_crowded
from logitgof.binomial.verdict._analysis import Analyser, SpecificationAnalysis
from logitgof.binomial.verdict._link_terms import link_terms
from logitgof.binomial.verdict._miscalibration import miscalibration, plausible, reversal
from logitgof.binomial.verdict._scores import Candidates
from logitgof.core._types import Array
from logitgof.search._candidates import Candidate, Lister
from logitgof.search._covariates import Covariate, covariates_of
from logitgof.search._evidence import DISPERSION, LEVEL, Evidence
from logitgof.search._findings import Tail
from logitgof.search._naming import named_covariates
from logitgof.search._protocol import Words
from logitgof.search._wording import OPTIMISTIC, model_diagnosis, nothing_found, rivals, sentences

# Enough bins to tell the links apart, and few enough to refit each at no cost.
_LINK_BINS = 200


def search_of(model: ObservedFit | GroupedBinomial, omitted: object) -> "Search":
    data = model.data if isinstance(model, ObservedFit) else model
    return (PredictionSearch if data.is_predictions else ModelSearch)(model, omitted)


class Search(ABC):
    """`fit` has groups within which no covariate varies; it is the given one if that does."""

    subject: str

    def __init__(self, model: ObservedFit | GroupedBinomial, omitted: object) -> None:
        given = model.data if isinstance(model, ObservedFit) else model
        data, covariates, notes = _with_covariates(given, omitted)
        self.fit = model if isinstance(model, ObservedFit) and data is given else ObservedFit(data)
        self.rows, self.covariates = data.right_side, {c.name: c for c in covariates}
        terms, budget = self._listed(covariates)
        self.notes, self.omitted = [*notes, *budget], omitted
        marks = [c.values for c in covariates if not c.is_in_design]
        self.analyser = Analyser(terms, not self.fit.fits.model.is_mostly_single_trials, marks)

    @abstractmethod
    def _listed(self, covariates: Sequence[Covariate]) -> tuple[Candidates, list[str]]:
        """Return the candidates, and a note on any that the budget leaves out."""

    @abstractmethod
    def diagnosis(self, pvalue: float, tail: Tail) -> str: ...

    @abstractmethod
    def described(self, candidate: Candidate) -> Words: ...

    @cached_property
    def analysis(self) -> SpecificationAnalysis:
        return self.analyser(self.fit.fits)

    @property
    def evidence(self) -> Evidence:
        return self.analysis.evidence

    def changes(self, places: Sequence[int]) -> Array:
        """Each is that of one Newton step towards the term."""
        table, fits = self.analysis.tables[0], self.fit.fits
        terms = [place for place in places if place < len(self.evidence.terms)]
        moved = dict.fromkeys(places, 0.0)
        for groups, directions in table.directions(terms):
            eta, p = fits.eta[groups, 0], fits.probabilities.success[groups, 0]
            for term, direction in zip(terms, directions, strict=True):
                step = table.joint.z[table.joint.spans[term]] @ direction
                new, _ = fits.model.link(eta + step).probabilities()
                moved[term] += np.abs(new - p) @ fits.model.trials[groups]
        return np.asarray(np.array(list(moved.values())) / self.fit.data.model.trials.sum())

    def along(self, name: str | None) -> tuple["Search", tuple[str, ...]]:
        """Return the covariates to draw along, and a search that has them; none for the fit."""
        names, wanted = named_covariates(self, name)
        return search_of(self.fit, wanted) if wanted else self, names


class ModelSearch(Search):
    subject = "the model"

    def _listed(self, covariates: Sequence[Covariate]) -> tuple[Candidates, list[str]]:
        model = self.fit.data.model
        lister = Lister(self.rows, model.trials, model.space)
        fixed, notes = lister.for_a_model(covariates, self.fit.coefficients())
        return Candidates(fixed, link_terms(model)), notes

    def diagnosis(self, pvalue: float, tail: Tail) -> str:
        if is_crowded(self.fit.fits)[0]:
            return "The model has too many parameters for these data to be judged: see the notes."
        if not pvalue <= LEVEL:
            return nothing_found(self.subject, self.evidence)
        return model_diagnosis(self, tail)

    def described(self, candidate: Candidate) -> Words:
        if candidate is DISPERSION:
            return Words(
                "the groups vary more than binomial chance allows "
                f"(overdispersion, X2 / df = {self.fit.dispersion:.2f})",
                "Allow for it with to_statsmodels(dispersion='williams') or 'pearson'",
            )
        better = _better_link(self.fit.fits)
        remedy = f"Try link='{better}'" if better else "Try a curve in the strongest covariate"
        fault = f"the {self.fit.data.model.link.name} link has the wrong shape"
        return Words(fault, f"{remedy}; {OPTIMISTIC}")


class PredictionSearch(Search):
    subject = "the predictions"

    def _listed(self, covariates: Sequence[Covariate]) -> tuple[Candidates, list[str]]:
        model = self.fit.data.model
        lister = Lister(self.rows, model.trials, model.space)
        fixed, notes = lister.for_predictions(covariates, model.offset)
        return Candidates(fixed, []), notes

    def diagnosis(self, pvalue: float, tail: Tail) -> str:
        if not pvalue <= LEVEL:
            return nothing_found(self.subject, self.evidence)
        order, candidates = plausible(self.evidence), self.evidence.candidates
        if reversed_words := reversal(self.fit, candidates[order[0]]):
            return sentences(reversed_words)
        fault, remedy = self.described(candidates[order[0]])
        close = (place for place, is_close in rivals(self.evidence, order, tail) if is_close)
        if (place := next(close, None)) is not None:
            fault += f"; or, nearly as likely, {self.described(candidates[place]).fault}"
        return sentences(Words(fault, remedy))

    def described(self, candidate: Candidate) -> Words:
        return miscalibration(self.fit, self, candidate)


def _with_covariates(
    data: GroupedBinomial, omitted: object
) -> tuple[GroupedBinomial, list[Covariate], list[str]]:
    """Return groups within which no covariate varies, the covariates in them, and notes."""
    assert data.given is not None
    rows = data.given.data
    covariates, notes = covariates_of(rows.right_side, omitted)
    apart = [covariate.values for covariate in covariates if not covariate.is_in_design]
    if apart and data.given.is_pooled and len(data.rows) < len(rows.rows):
        finer = grouped(data.given, *apart)
        if len(finer.rows) > len(data.rows):
            data = replace(finer, is_own_fit=data.is_own_fit)
    if not np.array_equal(data.positions, rows.positions):
        own = np.searchsorted(rows.positions, data.positions)
        covariates = [replace(covariate, values=covariate.values[own]) for covariate in covariates]
    return data, covariates, notes


def _better_link(fits: Fits) -> str | None:
    """Refit a line in the present predictor under each link; name one that gains enough."""
    eta, y, n = fits.eta[:, 0], fits.y[:, 0], fits.model.trials
    if len(eta) > _LINK_BINS:
        bins = Bins(fits, _LINK_BINS)
        y, n = bins.successes[:, 0], (bins.successes + bins.failures)[:, 0]
        eta = bins.total(fits.eta * fits.n)[:, 0] / n
    model = Model(np.column_stack([np.ones(len(eta)), eta]), n, 0 * eta, fits.model.link)
    found = {name: deviance(refit(replace(model, link=link), y))[0] for name, link in LINKS.items()}
    best = min(found, key=lambda name: found[name])
    return best if found[best] < found[model.link.name] - 2 else None
