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


def pair_margins(gradient: Array, free: Array, data: MatchedSets) -> Array:
    """Return the margins of a separated fit: each case's lead over each control of its set."""
    kinds = patterns(np.round(gradient @ free, 9), data.cases, 1.0 * data.sets)
    members = pd.DataFrame({"set": data.sets, "row": np.arange(len(kinds))}).iloc[first_rows(kinds)]
    is_case = data.cases[members.row] == 1
    pairs = members[is_case].merge(members[~is_case], on="set")
    return np.asarray(gradient[pairs.row_x] - gradient[pairs.row_y])


def set_contributions(fits: MatchedFits, data: MatchedSets) -> Contributions:
    """A set's information is Σ w (x - x̄)(x - x̄)'."""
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
    p, sets, columns = fits.p[0], data.sets, fits.model.columns
    weights = np.where(np.bincount(sets, data.cases)[sets] == 1, p, p * (1 - p)) + 1e-300
    means = np.array([np.bincount(sets, weights * x) for x in columns]) / np.bincount(sets, weights)
    return (columns - means.reshape(len(columns), sets.max() + 1)[:, sets]).T, weights


@dataclass(eq=False)
class MatchedCurves(BinaryCurves):
    """Its one predictor is the log-odds of a member's chance, given the cases in its set."""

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
        own = np.repeat(np.flatnonzero(is_known), members[is_known].astype(int))
        values, gradient = np.full(len(sets), np.nan), np.zeros((len(sets), len(solution.point)))
        if len(own):
            codes = pd.factorize(sets[own])[0]
            y = 1.0 * (np.arange(len(own)) - np.searchsorted(own, own) < cases[own])
            values[own], gradient[own] = _log_odds(
                _leads(solution, points.take(own), codes, y), codes, y
            )
        return Linearised(values[None], gradient[None])


def _leads(solution: Solution, points: Points, sets: Array, y: Array) -> Linearised:
    """Return each member's lead over the likeliest one that its set's m cases could just include.

    Only differences within a set are determined. Under separation, whoever is infinitely far ahead
    of the next member in that order is a case, whatever the order among such members.
    """
    eta = solution.space.in_basis(points.design) @ solution.point + points.offset
    order, sizes = np.lexsort([-eta, sets]), np.bincount(sets)
    starts, cases = np.cumsum(sizes) - sizes, np.bincount(sets, y).astype(int)

    def over(ranks: Array) -> Linearised:
        other = order[starts + np.clip(ranks, 0, sizes - 1)][sets]
        found = solution.linear(solution.gradient(points.design - points.design[other])[0])
        return found._replace(values=found.values + points.offset - points.offset[other])

    leads = over(cases - 1)
    if solution.separation:
        leads.values[np.isnan(leads.values) & (over(cases).values == np.inf)] = np.inf
    return leads


def _log_odds(leads: Linearised, sets: Array, y: Array) -> Linearised:
    """A chance's gradient is the covariance of its outcome with the set's total of the columns."""
    p, gradient = y.copy(), np.zeros(leads.gradient.shape)
    eta = np.nan_to_num(leads.values, posinf=_FAR, neginf=-_FAR)
    for batch in batches(sets, y, 0 * y):
        law, is_member = batch.law(eta[None]), batch.members >= 0
        columns = np.moveaxis(batch.padded(np.nan_to_num(leads.gradient).T), 0, -1)
        shared = law.factors[0].swapaxes(1, 2) @ (law.factors[0] @ columns * law.signs[:, None])
        rows, is_open = batch.members[is_member], np.isnan(batch.padded(leads.values)).any(axis=1)
        p[rows] = np.where(np.expand_dims(is_open, 1), np.nan, law.p[0])[is_member]
        gradient[rows] = (law.diagonal[0, ..., None] * columns + shared)[is_member]
    p = np.where(np.isinf(leads.values) | (np.abs(p - 0.5) > 0.5 - 1e-13), np.round(p), p)
    return Linearised(p, gradient).through(
        special.logit(p), np.where(p % 1 == 0, 0, 1 / (p * (1 - p)))
    )
