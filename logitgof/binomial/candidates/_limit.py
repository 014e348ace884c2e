"""The laws of the combined statistic that need no refit."""

import math
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from logitgof.binomial.candidates._evidence import LEVEL, Dispersion, evidence, log_pvalues, weights
from logitgof.binomial.candidates._family import Joint
from logitgof.core._simulation import Simulation
from logitgof.core._types import Array
from logitgof.distributions._continuous import ChiSquare

DRAWS, _DRAWS_IN_STUDIES = 20_000, 2000
_FEWEST_HITS = 0.004
_SEED = 2011


class Bound:
    """Bonferroni's bound on the tail."""

    def sf(self, x: Array) -> Array:
        return np.asarray(np.exp(-np.maximum(x, 0.0)))

    def isf(self, alpha: float) -> float:
        return -math.log(alpha)

    def at(self, index: int) -> "Bound":
        return self


class JointLimit:
    """Draws from the scores' joint normal limit; where these run out, the bound takes over."""

    def __init__(self, joint: Joint, count: int, seed: int) -> None:
        self._joint = joint
        simulation = Simulation(count, np.random.default_rng(seed), 1, False)
        with np.errstate(all="ignore"):
            self._draws = np.sort(simulation.statistics(self._draw, 4 * int(joint.df.sum()) + 4))
        self._tails = np.maximum(np.linspace(1, 0, count), _FEWEST_HITS)
        del self._joint

    def sf(self, x: Array) -> Array:
        return np.asarray(np.minimum(np.interp(x, self._draws, self._tails), Bound().sf(x)))

    def isf(self, alpha: float) -> float:
        drawn = np.quantile(self._draws, 1 - alpha) if alpha >= _FEWEST_HITS else math.inf
        return min(float(drawn), Bound().isf(alpha))

    @cached_property
    def _root(self) -> tuple[Array, Array]:
        """The correlation's symmetric root, which no order of the rows changes, and its range."""
        values, vectors = np.linalg.eigh(self._joint.correlation)
        span = vectors[:, values > 1e-8]
        return (span * np.sqrt(values[values > 1e-8])) @ span.T, span

    def _draw(self, generator: np.random.Generator, size: int) -> Array:
        joint, (root, span) = self._joint, self._root
        # Dealing the draws out by the scores' sizes makes them the same for any order of terms.
        order = np.argsort(-np.abs(joint.z) - np.diag(joint.correlation))[: int(joint.df.sum())]
        normal, spread = np.zeros((len(root), size)), None
        normal[order] = generator.standard_normal((len(order), size)) * np.copysign(
            1.0, joint.z[order, None]
        )
        if joint.family.has_dispersion:
            df = joint.fits.model.df
            rest = 2 * generator.standard_gamma(max(df - span.shape[1], 0) / 2, size)
            total, law = np.sum((span.T @ normal) ** 2, axis=0) + rest, ChiSquare(df)
            spread = Dispersion(total, law, np.asarray(law.isf(LEVEL)), df)
        statistics, weight = (
            joint.by_term((root @ normal) ** 2),
            weights(joint.family, joint.df[:, None]),
        )
        logs = log_pvalues(
            statistics, np.broadcast_to(joint.df[:, None], statistics.shape), weight, spread
        )
        return np.asarray(evidence(logs, weight).max(axis=0))


class JointLimits:
    """Studies take fewer draws, and fresh ones for each table."""

    def __init__(self, joints: Sequence[Joint | None]) -> None:
        self._joints = joints

    def sf(self, x: Array) -> Array:
        tails = np.full(len(x), np.nan)
        for table, joint in enumerate(self._joints):
            if joint is not None:
                seed = zlib.crc32(np.float32(x[table]).tobytes())
                tails[table] = JointLimit(joint, _DRAWS_IN_STUDIES, seed).sf(x[table])
        return tails

    def at(self, index: int) -> JointLimit:
        joint = self._joints[index]
        assert joint is not None
        return JointLimit(joint, DRAWS, _SEED)
