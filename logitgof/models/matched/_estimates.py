"""The solution of a conditional fit, and each member's chance of being a case."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import Array
from logitgof.inference import Contributions, Linearised, Points, Solution
from logitgof.inputs.frames import first_rows, patterns
from logitgof.models import BinaryCurves, Sample, Sampling
from logitgof.models.matched._conditioning import batches
from logitgof.models.matched._data import MatchedSets, memberships, new_memberships
from logitgof.models.matched._fitting import MatchedFits

# A lead in log-odds that stands for infinity.
_FAR = 50.0
# Members whose separated predictors agree to so many decimals give the same margins.
_MARGIN_DECIMALS = 9
# A chance this near to 0 or 1 is that, but for rounding.
_ROUNDING = 1e-13
# This keeps a set's mean defined where all its weights are 0.
_TINY = 1e-300


def pair_margins(gradient: Array, free: Array, data: MatchedSets) -> Array:
    """Return the margins of a separated fit: each case's lead over each control of its set."""
    kinds = patterns(np.round(gradient @ free, _MARGIN_DECIMALS), data.cases, 1.0 * data.sets)
    members = pd.DataFrame({"set": data.sets, "row": np.arange(len(kinds))}).iloc[first_rows(kinds)]
    is_case = data.cases[members.row] == 1
    pairs = members[is_case].merge(members[~is_case], on="set")
    return np.asarray(gradient[pairs.row_x] - gradient[pairs.row_y])


def set_contributions(fits: MatchedFits, data: MatchedSets) -> Contributions:
    """Return the members' scores and information, which for a set is Σ w (x - x̄)(x - x̄)'."""
    centred, weights = _centred(fits, data)
    clusters = (data.sampling or Sampling(data.sets)).codes(len(data.sets))
    factors = centred * np.sqrt(weights)[:, None]
    return Contributions(centred * (data.cases - fits.p[0])[:, None], factors[None], clusters)


def case_scores(fits: MatchedFits, data: MatchedSets) -> Array:
    """Return what each member would add to the score by being a case."""
    return np.asarray(_centred(fits, data)[0] * (1 - fits.p[0])[:, None])


def _centred(fits: MatchedFits, data: MatchedSets) -> tuple[Array, Array]:
    """Return x - x̄ and w, where x̄ is a set's mean under the weights w.

    For one case w = p is exact. For several, w = p (1 - p) is Hájek's (1964) limit.
    """
    p = fits.p[0]
    sets = data.sets
    columns = fits.model.columns
    has_one_case = np.bincount(sets, data.cases)[sets] == 1
    weights = np.where(has_one_case, p, p * (1 - p)) + _TINY
    means = np.array([np.bincount(sets, weights * x) for x in columns]) / np.bincount(sets, weights)
    return (columns - means.reshape(len(columns), sets.max() + 1)[:, sets]).T, weights


@dataclass(eq=False)
class MatchedCurves(BinaryCurves):
    """Curves whose one predictor is the log-odds of a member's chance, given its set's cases."""

    sample: Sample
    is_relative = True

    def extras(self, new: object, length: int) -> Array:
        return memberships(self.sample) if new is None else new_memberships(self.sample, new)

    def rows_with(self, points: Points, row: int) -> Array:
        return np.flatnonzero(points.extras[:, 0] == points.extras[row, 0])

    def meaning(self, is_odds_ratio: bool) -> list[str]:
        return [
            "An odds ratio holds within a set, so a variable that is constant within sets has none."
        ]

    def statement(self, predictors: list[str]) -> list[str]:
        return [
            f"odds = exp({predictors[0]})  # With one case, p is a member's share of its set's "
            "odds."
        ]

    def predictors(self, solution: Solution, points: Points) -> Linearised:
        # A member with a missing value is left out of its set, as in the fit.
        sets, cases, members = points.extras.T
        is_known = np.isfinite(points.design.sum(axis=1) + points.offset + sets + cases)
        # A row of counts stands for several members, of which the first are its cases.
        rows = np.repeat(np.flatnonzero(is_known), members[is_known].astype(int))
        values = np.full(len(sets), np.nan)
        gradient = np.zeros((len(sets), len(solution.point)))
        if len(rows):
            codes = pd.factorize(sets[rows])[0]
            place_in_row = np.arange(len(rows)) - np.searchsorted(rows, rows)
            y = 1.0 * (place_in_row < cases[rows])
            leads = _leads(solution, points.take(rows), codes, y)
            values[rows], gradient[rows] = _log_odds(leads, codes, y)
        return Linearised(values[None], gradient[None])


def _leads(solution: Solution, points: Points, sets: Array, y: Array) -> Linearised:
    """Return each member's lead over the likeliest one that its set's m cases could just include.

    Only differences within a set are determined. Under separation, whoever is infinitely far ahead
    of the next member in that order is a case, whatever the order among such members.
    """
    eta = solution.space.in_basis(points.design) @ solution.point + points.offset
    order = np.lexsort([-eta, sets])
    sizes = np.bincount(sets)
    starts = np.cumsum(sizes) - sizes
    cases = np.bincount(sets, y).astype(int)

    def lead_over(ranks: Array) -> Linearised:
        rival = order[starts + np.clip(ranks, 0, sizes - 1)][sets]
        lead = solution.linear(solution.gradient(points.design - points.design[rival])[0])
        return lead._replace(values=lead.values + points.offset - points.offset[rival])

    leads = lead_over(cases - 1)
    if solution.separation:
        leads.values[np.isnan(leads.values) & (lead_over(cases).values == np.inf)] = np.inf
    return leads


def _log_odds(leads: Linearised, sets: Array, y: Array) -> Linearised:
    """Return the log-odds of each member's chance of being a case.

    A chance's gradient is the covariance of its outcome with the cases' total of the columns.
    """
    p = y.copy()
    gradient = np.zeros(leads.gradient.shape)
    eta = np.nan_to_num(leads.values, posinf=_FAR, neginf=-_FAR)
    for batch in batches(sets, y, 0 * y):
        law = batch.law(eta[None])
        is_member = batch.members >= 0
        rows = batch.members[is_member]
        is_undetermined = np.isnan(batch.padded(leads.values)).any(axis=1)
        p[rows] = np.where(np.expand_dims(is_undetermined, 1), np.nan, law.p[0])[is_member]
        # (diag(diagonal) + F' diag(signs) F) X, for the law's factors F.
        columns = batch.padded_columns(np.nan_to_num(leads.gradient).T)
        shared = law.factors[0].swapaxes(1, 2) @ (law.factors[0] @ columns * law.signs[:, None])
        gradient[rows] = (law.diagonal[0, ..., None] * columns + shared)[is_member]
    is_certain = np.isinf(leads.values) | (np.abs(p - 0.5) > 0.5 - _ROUNDING)
    p = np.where(is_certain, np.round(p), p)
    logit_slopes = np.where(p % 1 == 0, 0, 1 / (p * (1 - p)))
    return Linearised(p, gradient).through(special.logit(p), logit_slopes)
