"""A finding about given probabilities, in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array, counted
from logitgof.inputs.formulas import restricted_cubic, spline_knots
from logitgof.models import equal_bins
from logitgof.models.binomial import BinomialOutcomes
from logitgof.models.binomial.fitting import ObservedFit, Scores
from logitgof.models.predictions._estimates import recalibrated, totals
from logitgof.verdict import (
    LEVEL,
    OMITTED,
    OVERDISPERSION,
    Candidate,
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
_AGAINST = "Check that they are for the event, and not for the other outcome"
CROSS_VALIDATED = (
    "Cross-validation does this too when there is little signal, as leaving out an event lowers "
    "its own prediction: test on rows that no fold was trained on"
)


class Miscalibration(Diagnosis[BinomialOutcomes]):
    def fault(self) -> str:
        model, evidence = self.model, self.model.evidence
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
    statistic, df = (values[:, 0] for values in evidence.scores)
    return [
        place
        for place in evidence.ranked()
        if evidence.candidates[place].kind != OMITTED
        or statistic[place] - statistic[_INTERCEPT] > special.chdtri(df[place] - 1, _SUBGROUP_LEVEL)
        or evidence.log_pvalues[_INTERCEPT, 0] > np.log(_SUBGROUP_LEVEL)
    ]


def _reversal(fit: ObservedFit, found: Candidate) -> Message | None:
    """Say so if higher predictions go with fewer events."""
    y, n, eta = fit.fits.y[:, 0], fit.fits.model.trials, fit.fits.eta[:, 0]
    centred, rate = eta - n @ eta / n.sum(), y.sum() / n.sum()
    spread = np.sqrt(n @ centred**2 / n.sum())
    z = y @ centred / (spread * np.sqrt(n.sum() * rate * (1 - rate)))
    if not (spread > 1e-9 and z < (0 if found.term == "intercept and slope" else -2)):
        return None
    slope, remedy = recalibrated(fit).params().iloc[-1], _AGAINST
    shown = "" if np.isnan(slope) else f" (calibration slope {slope:.2f})"
    if spread < NEARLY_CONSTANT:
        remedy += f". {CROSS_VALIDATED}"
    return Message(f"the predictions run against the outcomes{shown}", remedy)


def miscalibration(model: BinomialOutcomes, line: ObservedFit, found: Candidate) -> Message:
    fit = model.fit
    recalibrate = "Recalibrate them; to_statsmodels() fits an intercept and slope"
    if found.kind == OVERDISPERSION:
        return Message(
            "the predictions are off in scattered groups, with no trend",
            "Pass covariates= to look for what those groups share, or cluster= if rows share "
            "a subject or site",
        )
    if found.kind == OMITTED:
        covariate = model.covariates[found.covariates[0]]
        is_ordered = covariate.levels is None
        labels, low, high = _cells(fit, covariate.values, is_ordered)
        first, last, text = _worst(fit, labels, is_ordered)
        place = f"from {low[first]:.4g} to {high[last]:.4g}"
        if covariate.levels is not None or low[first] == high[last]:
            place = covariate.levels[int(low[first])] if covariate.levels else f"{low[first]:.4g}"
        return Message(
            f"the predictions are {text.format(f'where {covariate.name} is {place}')}",
            f"Recalibrate them with a term for {covariate.name}, and check on new data",
        )
    if _curve_pvalue(line, model.evidence) < (LEVEL if found.term == "curve" else _CURVE_LEVEL):
        labels, low, high = _cells(fit, fit.fitted, True)
        first, last, text = _worst(fit, labels, True)
        where = f"in the range {low[first]:.2g} to {high[last]:.2g}"
        return Message(
            f"the predictions are {text.format(where)}", "Recalibrate them with a smooth curve"
        )
    _, observed, expected = totals(fit)
    side = "high" if expected > observed else "low"
    level = f"too {side} on average ({counted(round(observed), 'event')}, {expected:.1f} expected)"
    if not any(other.width > 1 and not other.covariates for other in model.evidence.terms):
        return Message(f"the predictions are {level}", recalibrate)
    statistics, slope = model.evidence.scores.statistic[:, 0], line.params().iloc[-1]
    spread = "too extreme" if slope < 1 else "too timid"
    spread += "" if np.isnan(slope) else f" (calibration slope {slope:.2f})"
    # The score for the slope is what the two together add to that for the intercept.
    sizes = {level: statistics[_INTERCEPT], spread: statistics[_LINE] - statistics[_INTERCEPT]}
    named = [text for text, size in sizes.items() if size >= min(3.84, max(sizes.values()))]
    if spread in named and not slope < _SUSPICIOUS_SLOPE:
        recalibrate = "If their model was trained on these outcomes, test it on held-out data"
    return Message(f"the predictions are {' and '.join(named)}", recalibrate)


def _curve_pvalue(line: ObservedFit, evidence: Evidence) -> float:
    """Test for a spline once the intercept and slope are refitted."""
    if line.data.sampling:
        # The robust scores are at hand, and a spline's is about the line's plus its own.
        curves = [j for j, term in enumerate(evidence.terms) if term.term == "curve"]
        gain, df = (
            values[curves, 0].sum() - values[:, 0][: _LINE + 1][-1] for values in evidence.scores
        )
        return float(special.chdtrc(df, max(gain, 0.0))) if df > 0 else 1.0
    if (
        not line.kept.all()
        or len(knots := spline_knots(eta := line.data.model.design[:, 1], 5)) < 3
    ):
        return 1.0
    z = Scores(line.fits, restricted_cubic(knots, eta).T[1:, :, None]).z
    return float(special.chdtrc(np.sum(~np.isnan(z)), np.nansum(z * z)))


def _cells(fit: ObservedFit, values: Array, is_ordered: bool) -> tuple[Array, Array, Array]:
    """Return each group's level or bin, and each one's least and greatest value."""
    labels = equal_bins(values, fit.data.model.trials, 10 if is_ordered else len(values))
    ends = pd.Series(values).groupby(labels).agg(["min", "max"])
    return labels, ends["min"].to_numpy(), ends["max"].to_numpy()


def _worst(fit: ObservedFit, labels: Array, is_ordered: bool) -> tuple[int, int, str]:
    """Return the run of cells that is furthest off, and words with a gap for its place."""
    parts = fit.fits.y, fit.fits.expected.success, fit.fits.variance
    sums = [np.append(0, np.cumsum(np.bincount(labels, part[:, 0]))) for part in parts]
    cells = np.arange(labels.max() + 1)
    first, last = np.triu_indices(len(cells)) if is_ordered else (cells, cells)
    seen, due, variance = (total[last + 1] - total[first] for total in sums)
    run = np.argmax(np.abs(seen - due) / np.sqrt(np.maximum(variance, 1e-300)))
    side = "high" if due[run] > seen[run] else "low"
    counts = f"({counted(round(seen[run]), 'event')}, {due[run]:.1f} expected)"
    return first[run], last[run], f"too {side} {{}} {counts}"
