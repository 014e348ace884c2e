"""Advice that weighs a floor or a ceiling against the repairs that only bend the curve."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from logitgof.core import Array
from logitgof.models import Link, Regression, winsorised_predictor
from logitgof.models.bioassay._rates import Rates
from logitgof.verdict import (
    DISPERSION,
    GROUPS,
    SHAPE,
    Advice,
    Candidate,
    Kind,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    TriedRepair,
    instruction,
)

# A rate's score is much like a square's, which says less and so is to lead where they tie.
BACKGROUND = Kind("background", weight=0.3, searched="a background response", rank=5, is_drawn=True)
LAPSE = Kind("lapse", weight=0.3, searched="a lapse", rank=6, is_drawn=True)
UNEQUAL = Kind("unequal-backgrounds", weight=1.5, searched="unequal backgrounds", rank=5)
RATE_OPTIONS = {BACKGROUND: "background=True", LAPSE: "lapse=True"}
# A smaller rate changes no dose that matters.
LEAST_RATE_TO_ADVISE = 0.002
# Responses among controls show a background, so it may trail another repair by this much AIC.
_ALLOWANCE_WITH_CONTROLS = 10.0
# Where the other trails by less than this, both fit.
_BOTH_FIT = 6.0
# A rate accounts for all of X² if what it leaves has a larger p-value than this.
_LEVEL_OF_THE_REST = 0.01
# This keeps a group whose fitted probability is 0 or 1 from dividing by 0.
_LEAST_VARIANCE = 1e-12

_MESSAGES = {
    BACKGROUND: Message(
        "the model misses a background response, or another floor at the lowest doses",
        "Try background=True, and look at plot_fit()",
    ),
    LAPSE: Message(
        "the model misses a lapse, or another ceiling at the highest doses",
        "Try lapse=True, and look at plot_fit()",
    ),
}
# What to call each kind beside a rival, and whom to think of in choosing between them.
_IN_A_CONTEST = {
    BACKGROUND: ("a background", "A background response", "untreated subjects"),
    LAPSE: ("a lapse", "A lapse", "subjects at the highest doses"),
    UNEQUAL: ("unequal backgrounds", "A background for each group", "untreated subjects"),
}


def rate_message(candidate: Candidate) -> Message | None:
    """Describe a fault in a floor or ceiling; None for a fault of another kind."""
    if candidate.kind == UNEQUAL:
        return Message(
            f"the background differs by {candidate.covariates[0]}", f"Try {candidate.term}"
        )
    return _MESSAGES.get(candidate.kind)


def repaired_rates(rates: Rates, repair: Repair) -> Rates:
    if repair.kind == LAPSE:
        return rates.with_options(None, True)
    return rates.with_options(repair.covariates[0] if repair.kind == UNEQUAL else True, None)


def rate_direction(kind: Kind, link: Link, eta: Array) -> Array:
    """Return how η would have to move to mimic a small background or lapse.

    A background c adds c (1 - F) to F, as would adding c (1 - F) / F′ to η. A lapse λ adds -λ F.
    """
    hazards = link(winsorised_predictor(eta)).hazards()
    return np.asarray(1 / hazards.failure if kind == BACKGROUND else -1 / hazards.success)


class RateRepairs(Regression):
    """A model of counts for which a background or a lapse is among the repairs."""

    @property
    @abstractmethod
    def rate_faults(self) -> list[tuple[Kind, tuple[str, ...]]]:
        """Each rate that it may lack, with the covariates that this concerns."""

    @property
    @abstractmethod
    def dose_name(self) -> str | None:
        """The one numeric covariate, whose curve is the chief rival of a rate."""

    @property
    def has_responding_controls(self) -> bool:
        """Whether subjects respond at a zero dose, though the model has no background."""
        return False

    @abstractmethod
    def repaired_rate(self, repair: Repair) -> float:
        """Return the estimate of the background or the lapse that a repair adds."""

    def event_probabilities(self, refit: Refit) -> Array:
        return np.asarray(refit.probabilities[1])

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        if not self.rate_faults:
            return super().diagnosis(pvalue, tail)
        return RateDiagnosis(self.advice(self, tail), pvalue, self.too_many_parameters)


class RateAdvice(Advice):
    """Advice in which a rate wins a close contest: it explains what a curve only describes."""

    model: RateRepairs

    @cached_property
    def rate(self) -> TriedRepair | None:
        """The best repair by a floor or a ceiling."""
        tried = map(self.best, self.model.rate_faults)
        helpful = [repair for repair in tried if repair and repair.lowers_aic_by_2]
        return max(helpful, key=self._gain_with_allowance, default=None)

    def _gain_with_allowance(self, rate: TriedRepair) -> float:
        is_shown = rate.repair.kind == BACKGROUND and self.model.has_responding_controls
        return rate.aic_gain + (_ALLOWANCE_WITH_CONTROLS if is_shown else 0)

    @cached_property
    def _others(self) -> list[TriedRepair]:
        return [tried for tried in super()._short_list() if tried.repair.kind not in _IN_A_CONTEST]

    @cached_property
    def rival(self) -> TriedRepair | None:
        """The best repair without a further rate."""
        dose = self.model.dose_name
        curve = self.best((SHAPE, (dose,))) if dose else None
        rivals = *self._others[:1], curve, self.link
        helpful = [tried for tried in rivals if tried and tried.lowers_aic_by_2]
        return max(helpful, key=lambda tried: tried.penalised_gain, default=None)

    @cached_property
    def is_rate_first(self) -> bool:
        rate, rival = self.rate, self.rival
        if rate is None or rival is None:
            return rate is not None
        if rate.repair.kind == BACKGROUND and self.model.has_responding_controls:
            if self.significant[0] == DISPERSION:  # No curve is then to be trusted.
                return True
            return self._gain_with_allowance(rate) > rival.aic_gain
        # The rate then rests on the ends of the curve, so it must fit better, though at no cost.
        return rate.deviance > rival.deviance - 2 * max(rival.parameters - rate.parameters, 0)

    def _short_list(self) -> list[TriedRepair]:
        if self.rate is None:
            return self._others
        return [self.rate, *self._others] if self.is_rate_first else [*self._others, self.rate]

    @cached_property
    def chosen(self) -> TriedRepair | None:
        return self.rate if self.is_rate_first else super().chosen

    @cached_property
    def fault_beyond_terms(self) -> Candidate | None:
        """The leading fault that no term mends, unless a rate accounts for most of X²."""
        leading, rate = super().fault_beyond_terms, self.rate
        if leading and leading.kind == GROUPS:
            return leading
        if leading != DISPERSION:
            # Any other such fault is a rate whose own refit does not help, so others are tried.
            return None
        if rate is not None and self.is_rate_first and self._explains(rate):
            return None
        return leading

    def _explains(self, rate: TriedRepair) -> bool:
        """Whether the X² that a rate leaves is no more than chance, or under half."""
        n, y = self.model.counts, self.model.member("successes")

        def pearson(p: Array) -> float:
            return float(np.sum((y - n * p) ** 2 / (n * p * (1 - p) + _LEAST_VARIANCE)))

        left = pearson(self.model.event_probabilities(rate.refit))
        df = max(len(n) - rate.refit.parameters, 1)
        if special.chdtrc(df, left) > _LEVEL_OF_THE_REST:
            return True
        return left < pearson(self.model.member("fitted")) / 2


class RateDiagnosis(ModelDiagnosis):
    advice: RateAdvice

    def fault(self) -> str:
        advice = self.advice
        rate, rival = advice.rate, advice.rival
        if rate is None or advice.fault_beyond_terms:
            return super().fault()
        noun, subject, witnesses = _IN_A_CONTEST[rate.repair.kind]
        choice = f", but the two give different doses: choose by what is known of {witnesses}."
        do_both_fit = rival is not None and abs(rate.aic_gain - rival.aic_gain) < _BOTH_FIT
        if not advice.is_rate_first:
            text = super().fault()
            if do_both_fit and advice.close_second is not rate:
                text += f" {subject} fits about as well ({instruction(rate.repair)}){choice}"
            return text
        text = (
            f"{self._missed(rate.repair)}. Try {instruction(rate.repair)}; as these data chose it, "
            "its p-value afterwards will be optimistic."
        )
        if rival and do_both_fit:
            text += f" Without {noun}, {instruction(rival.repair)} fits about as well{choice}"
        return text

    def _missed(self, repair: Repair) -> str:
        if repair.kind == UNEQUAL:
            return f"The background differs by {repair.covariates[0]}"
        percent = f"{100 * self.advice.model.repaired_rate(repair):.2g}%"
        if repair.kind == LAPSE:
            return f"The model misses a lapse: about {percent} fail to respond at any dose"
        return f"The model misses a background response: about {percent} respond without the dose"
