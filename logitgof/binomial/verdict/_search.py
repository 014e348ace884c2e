"""The binomial fit as the search sees it: a model's, or given probabilities."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from logitgof.advice._advice import Advice
from logitgof.advice._wording import (
    CROWDED,
    close_rival,
    model_diagnosis,
    nothing_found,
    sentences,
    wrong_link,
)
from logitgof.binomial.estimates._measures import aic
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._quick_refit import quick_refit
from logitgof.binomial.model._data import GroupedBinomial, grouped
from logitgof.binomial.model._links import LINKS
from logitgof.binomial.nulls._clustered import ClusteredTables
from logitgof.binomial.nulls._crowding import is_crowded
from logitgof.binomial.verdict._analysis import Analyser, SpecificationAnalysis
from logitgof.binomial.verdict._clustered import ClusteredScores, within_reach
from logitgof.binomial.verdict._link_terms import link_terms
from logitgof.binomial.verdict._miscalibration import miscalibration, plausible, reversal
from logitgof.binomial.verdict._scores import Candidates, TableScores
from logitgof.core._types import Array
from logitgof.distributions._column_space import new_directions
from logitgof.search._candidates import Candidate, Lister
from logitgof.search._covariates import Covariate, covariates_of
from logitgof.search._evidence import DISPERSION, LEVEL, Evidence
from logitgof.search._naming import named_covariates
from logitgof.search._protocol import Refit, Words
from logitgof.sources._formula import as_formula
from logitgof.sources._rows import Rows
from logitgof.sources._source import Rewritten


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
        self.counts = data.model.trials
        self.events = float(min(data.successes.sum(), (self.counts - data.successes).sum()))
        self.terms, listing_notes = self._listed(Lister(self.rows, self.counts, data.model.space))
        self.has_likelihood = data.sampling is None
        if data.sampling:
            self.terms, limits = within_reach(self.terms, self.fit.cluster_count)
            listing_notes += limits
        self.notes, self.omitted = [*notes, *listing_notes], omitted

    @abstractmethod
    def _listed(self, lister: Lister) -> tuple[Candidates, list[str]]:
        """Return the candidates, and notes on them."""

    @abstractmethod
    def diagnosis(self, pvalue: float, advice: Advice) -> str: ...

    @abstractmethod
    def described(self, candidate: Candidate) -> Words: ...

    @cached_property
    def analyser(self) -> Analyser:
        has_dispersion = self.fit.df > 0 and not self.fit.fits.model.is_mostly_single_trials
        inflates = not self.fit.data.is_only_pooled
        return Analyser(self.terms, has_dispersion, self._marks, inflates, self._scored.excess)

    @cached_property
    def _scored(self) -> TableScores:
        with np.errstate(all="ignore"):
            return TableScores(self.terms, self.fit.fits)

    @cached_property
    def analysis(self) -> SpecificationAnalysis:
        return SpecificationAnalysis(self.fit.fits, self.analyser, self._scored)

    @cached_property
    def clustered(self) -> tuple[ClusteredScores, ClusteredTables]:
        return ClusteredScores(self.terms), ClusteredTables.of(self.fit, self._marks)

    @property
    def _marks(self) -> list[Array]:
        return [c.values for c in self.covariates.values() if not c.is_in_design]

    @cached_property
    def evidence(self) -> Evidence:
        if self.has_likelihood:
            return self.analysis.evidence
        scores, table = self.clustered
        with np.errstate(all="ignore"):
            return scores.evidence(table)

    @property
    def given_rows(self) -> Rows:
        assert self.fit.data.given is not None
        return self.fit.data.given.data.right_side

    @property
    def links(self) -> list[str]:
        return [name for name in LINKS if name != self.fit.data.model.link.name]

    @property
    def predictor(self) -> Array:
        return np.where(self.fit.kept, self.fit.fitted, np.nan)

    def refit(self, basis: Array, rows: Array, link: str | None = None) -> Refit:
        data, model = self.fit.data.working, self.fit.data.working.model
        counts = data.successes[rows], model.trials[rows]
        curve = LINKS[link] if link else model.link
        return quick_refit(curve, *counts, model.offset[rows], basis, self.fit.fitted[rows])

    def widened(self, place: int, basis: Array, rows: Array) -> Refit:
        candidate = self.terms.candidates[place]
        if own := candidate.untamed or candidate.columns:
            columns = own(rows)
        else:
            among_kept = np.cumsum(self.fit.kept)[rows] - 1
            columns = self.terms.columns(place, self.fit.fits, slice(None))[:, among_kept]
        return self.refit(np.hstack([basis, new_directions(basis, columns)]), rows)

    def detail(self, before: Refit, after: Refit, rows: Array) -> str:
        return ""

    def along(self, name: str | None) -> tuple["Search", tuple[str, ...]]:
        """Return the covariates to draw along, and a search that has them; none for the fit."""
        names, wanted = named_covariates(self, name)
        return search_of(self.fit, wanted) if wanted else self, names


class ModelSearch(Search):
    subject = "the model"

    @property
    def aic(self) -> float:
        return aic(self.fit)

    @property
    def parameters(self) -> int:
        return self.fit.data.model.space.rank

    @property
    def is_crowded(self) -> bool:
        return bool(is_crowded(self.fit.fits)[0])

    def as_formula(self) -> Rewritten:
        assert self.fit.data.given is not None
        rows = self.fit.data.given.data
        y, n, names = rows.successes, rows.model.trials, rows.source.response
        # A formula's response columns are not themselves the successes and failures.
        names = names if rows.source.terms is None else ()
        outcomes = {names[0] if len(names) == 1 else "y": y}
        if not rows.model.is_single_trials:
            outcomes = dict(
                zip(
                    names if len(names) == 2 else ("successes", "failures"), (y, n - y), strict=True
                )
            )
        return as_formula(self.given_rows, outcomes, rows.model.has_offset)

    def with_right_side(self, new: Rewritten, link: str | None) -> GroupedBinomial:
        return self.fit.data.with_right_side(new, LINKS[link] if link else self.fit.data.model.link)

    def _listed(self, lister: Lister) -> tuple[Candidates, list[str]]:
        fixed, notes = lister.for_a_model(list(self.covariates.values()), self.fit.coefficients())
        return Candidates(fixed, link_terms(self.fit.data.model)), notes

    def diagnosis(self, pvalue: float, advice: Advice) -> str:
        if self.is_crowded:
            return CROWDED
        if not pvalue <= LEVEL:
            return nothing_found(self.subject, self.evidence)
        return model_diagnosis(advice)

    def described(self, candidate: Candidate) -> Words:
        if candidate is not DISPERSION:
            return wrong_link(self.fit.data.model.link.name)
        ratio = f"X2 / df = {self.fit.dispersion:.2f}"
        if self.fit.data.is_only_pooled:
            return Words(
                f"rows with equal covariates stray from the fit together ({ratio}), which means a "
                "missing term or clustered rows",
                "Pass covariates= to try variables that the model leaves out, or cluster= if rows "
                "share a subject or site; or try an interaction of three covariates",
            )
        return Words(
            f"the groups vary more than binomial chance allows (overdispersion, {ratio})",
            "Allow for it with to_statsmodels(dispersion='williams') or 'pearson'. To test the "
            "mean alone, pass cluster= with a label for each group; for survey weights, "
            "sampling_weights=",
        )


class PredictionSearch(Search):
    subject = "the predictions"

    def _listed(self, lister: Lister) -> tuple[Candidates, list[str]]:
        omitted, notes = lister.for_predictions(list(self.covariates.values()))
        return Candidates([*lister.calibrations(self.fit.data.model.offset), *omitted], []), notes

    def diagnosis(self, pvalue: float, advice: Advice) -> str:
        found = (
            self._fault(advice) if pvalue <= LEVEL else nothing_found(self.subject, self.evidence)
        )
        return f"{slip} {found}" if (slip := self.fit.data.slip) else found

    def _fault(self, advice: Advice) -> str:
        order = plausible(self.evidence)
        first = self.evidence.candidates[order[0]]
        if reversed_words := reversal(self.fit, first):
            return sentences(reversed_words)
        fault, remedy = self.described(first)
        rival = close_rival(self.evidence, order, advice.tail)
        if rival and (other := self.described(rival).fault) != fault:
            fault += f"; or, nearly as likely, {other}"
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
