"""From the candidates' statistics to one: the largest of -log(p / weight)."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from logitgof.binomial.candidates._family import Family
from logitgof.core._types import Array
from logitgof.distributions._special import chi_square_log_sf

# Chosen on the TUNING scenarios of benchmarks/misfits.py.
KIND_WEIGHTS = {
    "shape": 2.0,
    "interaction": 1.0,
    "link": 1.2,
    "dispersion": 1.5,
    "omitted": 2.0,
    "calibration": 2.0,
}
LEVEL = 0.05


class Tails(Protocol):
    def sf(self, x: Array) -> Array: ...


class Dispersion(NamedTuple):
    """Each table's X², its law and that law's 5% point, and the model's df."""

    statistic: Array
    laws: Tails
    critical: Array
    df: int


def weights(family: Family, df: Array) -> Array:
    """Share the weight among the kinds, and then among their candidates that add to the rank."""
    kinds = np.array([candidate.kind for candidate in family.candidates])
    is_live = np.vstack([df > 0, np.ones((int(family.has_dispersion), df.shape[1]), dtype=bool)])
    shares = np.array([candidate.share for candidate in family.candidates])[:, None] * is_live
    for kind in set(kinds):
        total = shares[kinds == kind].sum(axis=0)
        shares[kinds == kind] *= KIND_WEIGHTS[kind] / np.where(total > 0, total, 1.0)
    return np.asarray(shares / np.maximum(shares.sum(axis=0), 1e-300))


def log_pvalues(statistics: Array, df: Array, weight: Array, spread: Dispersion | None) -> Array:
    """Return (candidates, B) values. Overdispersion inflates every score, so it is allowed for.

    Where the rest of X² is significant, a term keeps its p-value only if an F test bears it
    out. Dispersion is then judged on what the best such term leaves.
    """
    logs = chi_square_log_sf(np.maximum(df, 1), statistics)
    if spread is None:
        return logs
    left = spread.df - df
    rest = np.maximum(spread.statistic - statistics, 0.0)
    is_inflated = (rest + df > spread.critical) & (left > 0) & (df > 0)
    q, f = df[is_inflated], left[is_inflated]
    ratio = statistics[is_inflated] / q / np.maximum(rest[is_inflated] / f, 1.0)
    allowed = logs.copy()
    allowed[is_inflated] = np.maximum(np.log(special.fdtrc(q, f, ratio)), logs[is_inflated])
    stays = allowed < np.log(LEVEL * weight[:-1])
    judged = np.where(stays, rest + df, np.inf).min(axis=0, initial=np.inf)
    judged = np.minimum(judged, spread.statistic)
    tail = spread.laws.sf(judged)
    own = np.where(
        tail > 1e-300, np.log(tail), np.minimum(chi_square_log_sf(spread.df, judged), -690)
    )
    return np.vstack([np.where(stays, logs, allowed), own])


def evidence(logs: Array, weight: Array) -> Array:
    return np.asarray(np.log(weight) - logs)
