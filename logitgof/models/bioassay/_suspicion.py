"""A plain binomial model of one dose, for which a background is among the repairs."""

import re
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from logitgof.core import Array, InfeasibleTestError
from logitgof.inputs.sources import Rewritten, Rows, Source, squeezed, taking
from logitgof.models import Regression, winsorised_predictor
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.fitting import Fits
from logitgof.models.binomial.scores import Candidates, LinkTerm
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._model import BackgroundModel
from logitgof.verdict import (
    DISPERSION,
    SHAPE,
    Addition,
    Advice,
    Candidate,
    CandidateLister,
    Covariate,
    Kind,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    TriedRepair,
    instruction,
)

BACKGROUND = Kind("background", 1.5, "a background response", 5, is_drawn=True)
_FEWEST_DOSES = 4
# A smaller rate changes no dose that matters.
_LEAST_BACKGROUND = 0.002
# Responses among controls show a background, so it may trail the best curve by this much AIC.
_ALLOWANCE_WITH_CONTROLS = 10.0
# Where the other trails by less than this, both fit.
_BOTH_FIT = 6.0


class BioassayAdvice(Advice):
    """A background explains a misfit that a curve only describes, so it wins a close contest."""

    model: "DoseResponseModel"

    @cached_property
    def background(self) -> TriedRepair | None:
        if self.model.dose is None:
            return None
        tried = self.best((BACKGROUND, (self.model.dose.name,)))
        return tried if tried and tried.helps else None

    @cached_property
    def _others(self) -> list[TriedRepair]:
        return [tried for tried in super()._short_list() if tried.repair.kind != BACKGROUND]

    @cached_property
    def rival(self) -> TriedRepair | None:
        """The best repair without a background."""
        others = self._others
        curve = self.best((SHAPE, (self.model.dose.name,))) if self.model.dose else None
        found = [tried for tried in (*others[:1], curve, self.link) if tried and tried.helps]
        return max(found, key=lambda tried: tried.penalised_gain, default=None)

    @cached_property
    def is_background_first(self) -> bool:
        own, rival = self.background, self.rival
        if own is None or rival is None:
            return own is not None
        if self.model.has_responding_controls:
            if self.significant[0] == DISPERSION:  # No curve is then to be trusted.
                return True
            return own.aic_merit > rival.aic_merit - _ALLOWANCE_WITH_CONTROLS
        # The rate then rests on the lowest doses, so it must fit better, though at no cost.
        return own.deviance > rival.deviance - 2 * max(rival.parameters - own.parameters, 0)

    def _short_list(self) -> list[TriedRepair]:
        others = self._others
        if self.background is None:
            return others
        return (
            [self.background, *others] if self.is_background_first else [*others, self.background]
        )

    @cached_property
    def chosen(self) -> TriedRepair | None:
        return self.background if self.is_background_first else super().chosen

    @cached_property
    def beyond_terms(self) -> Candidate | None:
        """Overdispersion is not to blame if a background accounts for most of X²."""
        found, own = super().beyond_terms, self.background
        if found is None or (own is None and found != DISPERSION):
            return None
        if found != DISPERSION or own is None or not self.is_background_first:
            return found
        n, y, p = self.model.counts, self.model.successes, own.refit.probabilities[0]
        left = np.sum((y - n * p) ** 2 / (n * p * (1 - p) + 1e-12))
        is_all = special.chdtrc(max(len(n) - own.refit.parameters, 1), left) > 0.01
        return None if is_all or left < self.model.dispersion * self.model.fit.df / 2 else found


class BioassayDiagnosis(ModelDiagnosis):
    advice: BioassayAdvice

    def fault(self) -> str:
        advice = self.advice
        own, rival = advice.background, advice.rival
        if own is None or advice.beyond_terms:
            return super().fault()
        do_both_fit = rival is not None and abs(own.aic_merit - rival.aic_merit) < _BOTH_FIT
        if not advice.is_background_first:
            text, is_named = super().fault(), advice.close_second is own
            other = f" A background response fits about as well ({instruction(own.repair)})"
            return text + f"{other}{_DIFFERENT_DOSES}" * (do_both_fit and not is_named)
        rate = advice.model.with_background(own.repair).background
        text = (
            f"The model misses a background response: about {100 * rate:.2g}% respond without the "
            f"dose. Try {instruction(own.repair)}; as these data chose it, its p-value afterwards "
            "will be optimistic."
        )
        if rival and do_both_fit:
            text += (
                f" Without a background, {instruction(rival.repair)} fits about as "
                f"well{_DIFFERENT_DOSES}"
            )
        return text


_DIFFERENT_DOSES = (
    ", but the two give different doses: choose by what is known of untreated subjects."
)


class DoseResponseModel(BinomialModel):
    advice = BioassayAdvice

    @cached_property
    def dose(self) -> Covariate | None:
        """The one numeric covariate, if the response rises along it."""
        own = [one for one in self.covariates.values() if not one.is_omitted]
        if (
            len(own) != 1
            or own[0].levels is not None
            or not own[0].curve
            or not self.fit.kept.all()
        ):
            return None
        x = own[0].values
        is_rising = np.cov(x, self.fit.fitted, aweights=self.counts)[0, 1] > 0
        is_assay = is_rising and len(np.unique(x)) >= _FEWEST_DOSES and self.rows.has_intercept
        return own[0] if is_assay else None

    @property
    def has_responding_controls(self) -> bool:
        dose = self.dose
        return bool(dose and dose.values.min() == 0 and self.successes[dose.values == 0].any())

    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]:
        terms, notes = super().list_candidates(lister)
        if self.dose is None:
            return terms, notes
        own = LinkTerm(
            Candidate(BACKGROUND, "background=True", (self.dose.name,), 1.0, 1), _direction
        )
        return Candidates(terms.fixed, [*terms.links, own]), notes

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return BioassayDiagnosis(self.advice(self, tail), pvalue, self.crowding)

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind != BACKGROUND:
            return super().described(candidate)
        return Message(
            "the model misses a background response, or another floor at the lowest doses",
            "Try background=True, and look at plot_fit()",
        )

    def own_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        """Try a background under the present terms, and under the logarithm of the dose."""
        dose = self.covariates[names[0]]
        found = [Repair(kind, names, option="background=True", complexity=1.0)]
        if dose.values.min() >= 0 and dose.name == dose.code.strip("`") and not _is_logarithm(dose):
            code = f"{'' if self.rows.source.dialect == 'native' else 'np.'}log({dose.code})"
            with np.errstate(divide="ignore"):
                logs = np.log(dose.values)[None]
            added = (Addition(code, lambda rows: logs[:, rows]),)
            # Its limit at a zero dose is the background itself, so it wins a tie there.
            found.append(
                found[0]._replace(
                    added=added, replaced=dose.curve, complexity=2.0 * (dose.values.min() > 0)
                )
            )
        found = [one._replace(refits=partial(self._refit_with_background, one)) for one in found]
        return [one for one in found if self._is_needed(one)]

    def _is_needed(self, repair: Repair) -> bool:
        """The rate itself must do some of the mending, and not the logarithm alone."""
        try:
            model = self.with_background(repair)
            if model.background < _LEAST_BACKGROUND or model.fits.unsteady:
                return False
        except InfeasibleTestError:
            return False
        if model.data.counts[1, model.data.is_control].any():
            return True
        plain = BackgroundModel(replace(model.data, family=Abbott(model.data.family.link, 0.0)))
        return model.aic < plain.aic

    def with_background(self, repair: Repair, rows: Array | slice = slice(None)) -> BackgroundModel:
        """Return the repaired model of some groups, as a matrix."""
        data, own = self.data, self.rows
        design, offset = np.delete(own.design, repair.lost_columns, axis=1), data.model.offset
        if repair.added:
            (logs,) = repair.columns(slice(None))
            design = np.column_stack([design, np.maximum(logs, logs[np.isfinite(logs)].min())])
            offset = np.where(np.isinf(logs), -np.inf, offset)
        names = tuple(f"x{j}" for j in range(design.shape[1]))
        right = Rows(design, names, own.labels, Source(own.source.length, None), own.positions)
        counts = np.array([self.counts - self.successes, self.successes])
        whole = Bioassay(Abbott(data.model.link, None), counts, (0, 1), right, offset, "")
        return BackgroundModel(whole.take(np.arange(len(offset))[rows]), ())

    def _refit_with_background(self, repair: Repair, rows: Array) -> Refit:
        try:
            model = self.with_background(repair, rows)
            losses = -np.sum(model.data.counts * np.log(model.probabilities), axis=0)
        except InfeasibleTestError:
            return Refit(np.full(len(rows), np.inf), np.full((2, len(rows)), np.nan), 0)
        return Refit(losses, model.probabilities[::-1], model.parameters, model.fits.unsteady)

    def source_for(self, repair: Repair) -> Source:
        rows = self.given_rows
        return taking(rows.source, "controls", rows.positions) if repair.option else rows.source

    def after(self, repair: Repair, new: Rewritten, omitted: object) -> Regression:
        if not repair.option:
            return super().after(repair, new, omitted)
        data = self.data.with_right_side(new, self.data.model.link)
        return BackgroundModel(Bioassay.of(data, None), omitted)


def _is_logarithm(dose: Covariate) -> bool:
    """Whether the model's only term takes the logarithm already."""
    codes = [squeezed(term.name).removeprefix("np.") for term in dose.curve]
    taken = rf"log(2|10)?\({re.escape(squeezed(dose.code))}\)"
    return len(codes) == 1 and bool(re.fullmatch(taken, codes[0]))


def _direction(fits: Fits, groups: slice) -> Array:
    """Return how η would have to move to mimic a small background; 0 if the data ask for less."""
    column = 1 / fits.model.link(winsorised_predictor(fits.eta)).hazards().success
    is_wanted = np.sum(column * fits.gained(fits.error), axis=0) > 0
    return np.asarray(column[groups] * is_wanted)[None]
