"""A finding about given probabilities, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array, counted
from logitgof.inputs.formulas import restricted_cubic, spline_knots
from logitgof.models import SMALLEST_PROBABILITY, equal_bins
from logitgof.models.binomial import BinomialOutcomes
from logitgof.models.binomial.fitting import ObservedFit, Scores
from logitgof.models.predictions._estimates import recalibrated, totals
from logitgof.verdict import (
    CALIBRATION_CURVE,
    CALIBRATION_LINE,
    LEVEL,
    OMITTED,
    OVERDISPERSION,
    Candidate,
    Covariate,
    Diagnosis,
    Evidence,
    Message,
    Refitter,
    close_rival,
    sentences,
)

# The places of the first two candidates.
_INTERCEPT, _LINE = 0, 1
# A curve or a subgroup displaces a simpler story only on stronger evidence than the verdict's.
_CURVE_LEVEL = _SUBGROUP_LEVEL = 0.01
# A forest's predictions for its training rows have slopes far above this.
_SUSPICIOUS_SLOPE = 3
# The standard deviation of logit p below which predictions tell rows apart no more than the
# noise of a fit to a few hundred rows does.
NEARLY_CONSTANT = 0.5
# Logits with a smaller standard deviation are constant but for rounding.
_CONSTANT = 1e-9
# Unless the slope is the finding itself, a reversal needs a z below this.
_CLEAR_REVERSAL = -2
# The level and the slope are each named if their score passes chi-square's 5% point on 1 df.
_SIGNIFICANT_SCORE = 3.84
_CURVE_KNOTS = 5
_BINS = 10
_AGAINST = "Check that they are for the event, and not for the other outcome"
CROSS_VALIDATED = (
    "Cross-validation does this too when there is little signal, as leaving out an event lowers "
    "its own prediction: test on rows that no fold was trained on"
)


class Miscalibration(Diagnosis[BinomialOutcomes]):
    def fault(self) -> str:
        model = self.model
        evidence = model.evidence
        order = _plausible(evidence)
        first = evidence.candidates[order[0]]
        if reversal := _reversal(model.fit, first):
            return sentences(reversal)
        fault, remedy = model.described(first)
        rival = close_rival(evidence, order, self.tail)
        if rival and (other := model.described(rival).fault) != fault:
            fault += f"; or, nearly as likely, {other}"
        return sentences(Message(fault, remedy))

    def changes(self, places: Sequence[int]) -> list[float]:
        return Refitter(self.model).sample.changes(places)


def _plausible(evidence: Evidence) -> list[int]:
    """Rank the faults. A subgroup is not to blame for predictions off by as much everywhere."""
    if evidence.log_pvalues[_INTERCEPT, 0] > np.log(_SUBGROUP_LEVEL):
        return evidence.ranked()
    statistic, df = (values[:, 0] for values in evidence.scores)

    def adds_to_intercept(place: int) -> bool:
        gain = statistic[place] - statistic[_INTERCEPT]
        return bool(gain > special.chdtri(df[place] - 1, _SUBGROUP_LEVEL))

    return [
        place
        for place in evidence.ranked()
        if evidence.candidates[place].kind != OMITTED or adds_to_intercept(place)
    ]


def _reversal(fit: ObservedFit, finding: Candidate) -> Message | None:
    """Return a message if higher predictions go with fewer events."""
    y = fit.fits.y[:, 0]
    n = fit.fits.model.trials
    eta = fit.fits.eta[:, 0]
    centred = eta - n @ eta / n.sum()
    rate = y.sum() / n.sum()
    spread = np.sqrt(n @ centred**2 / n.sum())
    # The score test of a trend in the outcomes along the logits.
    z = y @ centred / (spread * np.sqrt(n.sum() * rate * (1 - rate)))
    threshold = 0 if finding.term == CALIBRATION_LINE else _CLEAR_REVERSAL
    if not (spread > _CONSTANT and z < threshold):
        return None
    slope = recalibrated(fit).params().iloc[-1]
    remedy = _AGAINST
    if spread < NEARLY_CONSTANT:
        remedy += f". {CROSS_VALIDATED}"
    return Message(f"the predictions run against the outcomes{_slope_shown(slope)}", remedy)


def _slope_shown(slope: float) -> str:
    return "" if np.isnan(slope) else f" (calibration slope {slope:.2f})"


def miscalibration(model: BinomialOutcomes, line: ObservedFit, finding: Candidate) -> Message:
    """Describe a finding. `line` is the predictions' refit with an intercept and a slope."""
    if finding.kind == OVERDISPERSION:
        return Message(
            "the predictions are off in scattered groups, with no trend",
            "Pass covariates= to look for what those groups share, or cluster= if rows share "
            "a subject or site",
        )
    if finding.kind == OMITTED:
        return _off_in_a_subgroup(model.fit, model.covariates[finding.covariates[0]])
    level = LEVEL if finding.term == CALIBRATION_CURVE else _CURVE_LEVEL
    if _curve_pvalue(line, model.evidence) < level:
        run = _worst_run(model.fit, model.fit.fitted, is_ordered=True)
        fault = run.described(f"in the range {run.low:.2g} to {run.high:.2g}")
        return Message(fault, "Recalibrate them with a smooth curve")
    return _off_in_level_or_slope(model, line)


def _off_in_a_subgroup(fit: ObservedFit, covariate: Covariate) -> Message:
    run = _worst_run(fit, covariate.values, is_ordered=covariate.levels is None)
    if covariate.levels:
        place = covariate.levels[int(run.low)]
    elif run.low == run.high:
        place = f"{run.low:.4g}"
    else:
        place = f"from {run.low:.4g} to {run.high:.4g}"
    return Message(
        run.described(f"where {covariate.name} is {place}"),
        f"Recalibrate them with a term for {covariate.name}, and check on new data",
    )


def _off_in_level_or_slope(model: BinomialOutcomes, line: ObservedFit) -> Message:
    remedy = "Recalibrate them; to_statsmodels() fits an intercept and slope"
    _, observed, expected = totals(model.fit)
    level_fault = _too_high_or_low("on average", observed, expected)
    has_slope = any(term.width > 1 and not term.covariates for term in model.evidence.terms)
    if not has_slope:
        return Message(f"the predictions are {level_fault}", remedy)
    slope = line.params().iloc[-1]
    slope_fault = ("too extreme" if slope < 1 else "too timid") + _slope_shown(slope)
    statistics = model.evidence.scores.statistic[:, 0]
    level_score = statistics[_INTERCEPT]
    # The score for the slope is what the two together add to that for the intercept.
    slope_score = statistics[_LINE] - level_score
    least_named = min(_SIGNIFICANT_SCORE, max(level_score, slope_score))
    faults = []
    if level_score >= least_named:
        faults.append(level_fault)
    if slope_score >= least_named:
        faults.append(slope_fault)
        if not slope < _SUSPICIOUS_SLOPE:
            remedy = "If their model was trained on these outcomes, test it on held-out data"
    return Message(f"the predictions are {' and '.join(faults)}", remedy)


def _too_high_or_low(where: str, observed: float, expected: float) -> str:
    side = "high" if expected > observed else "low"
    return f"too {side} {where} ({counted(round(observed), 'event')}, {expected:.1f} expected)"


def _curve_pvalue(line: ObservedFit, evidence: Evidence) -> float:
    """Test for a spline once the intercept and slope are refitted."""
    if line.data.sampling:
        # The robust scores are at hand, and a spline's is about the line's plus its own.
        curves = [j for j, term in enumerate(evidence.terms) if term.term == CALIBRATION_CURVE]
        gain, df = (
            values[curves, 0].sum() - values[:, 0][: _LINE + 1][-1] for values in evidence.scores
        )
        return float(special.chdtrc(df, max(gain, 0.0))) if df > 0 else 1.0
    if not line.kept.all():
        return 1.0
    eta = line.data.model.design[:, 1]
    knots = spline_knots(eta, _CURVE_KNOTS)
    if len(knots) < 3:
        return 1.0
    z = Scores(line.fits, restricted_cubic(knots, eta).T[1:, :, None]).z
    return float(special.chdtrc(np.sum(~np.isnan(z)), np.nansum(z * z)))


class _Run(NamedTuple):
    """The groups whose values lie from `low` to `high`, and their events."""

    low: float
    high: float
    observed: float
    expected: float

    def described(self, where: str) -> str:
        return f"the predictions are {_too_high_or_low(where, self.observed, self.expected)}"


def _worst_run(fit: ObservedFit, values: Array, is_ordered: bool) -> _Run:
    """Return the run of bins along the `values`, or the one level, that is furthest off."""
    bins = equal_bins(values, fit.data.model.trials, _BINS if is_ordered else len(values))
    places = np.arange(bins.max() + 1)
    first, last = np.triu_indices(len(places)) if is_ordered else (places, places)

    def by_run(by_group: Array) -> Array:
        running = np.append(0, np.cumsum(np.bincount(bins, by_group[:, 0])))
        return np.asarray(running[last + 1] - running[first])

    observed = by_run(fit.fits.y)
    expected = by_run(fit.fits.expected.success)
    variance = np.maximum(by_run(fit.fits.variance), SMALLEST_PROBABILITY)
    worst = np.argmax(np.abs(observed - expected) / np.sqrt(variance))
    low = values[bins == first[worst]].min()
    high = values[bins == last[worst]].max()
    return _Run(low, high, observed[worst], expected[worst])
