"""The sandwich corrected for few clusters: CR2, with Satterthwaite's degrees of freedom.

The method is that of Bell and McCaffrey (2002), in parameters whose total information is the
identity. With a cluster's score u and information J, and a contrast's gradient g,

    a = (I - J)^(-1/2) g,  variance = Σ (a'u)²,
    M = diag(a'J a) - A A', where A has the rows (J a)',  df = (tr M)² / tr(M²).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from logitgof.core import Array, Note, Topic, caution
from logitgof.inference._covariance import Covariance
from logitgof.inference._sandwich import Contributions, cluster_sums, sandwich_root
from logitgof.inference._wald import FTest, Linearised, Wald

# So many of the most informative clusters are corrected exactly, if their matrices fit in 32 MB.
# The others have so little leverage that the first term of the series will do.
_MOST_EXACT, _MOST_VALUES = 1000, 2**22
# It takes 500 clusters of this leverage to carry a contrast, and t is then all but normal. So the
# df, which cost a product with each cluster's matrix for every contrast, count those in bulk.
_SLIGHT = 0.002
# A cluster with a leverage this near to 1 has a parameter to itself, and no residual there.
_PINNED = 1e-7
# A contrast has no error if over this share of its variance lies where a cluster is pinned.
_OWN_SHARE = 0.05
_METHOD = Note("The errors allow for the clusters by CR2, with Satterthwaite's df.", Topic.METHOD)
_WEIGHTED = Note(
    "For the errors of R's svyglm, which are too small on so few clusters, pass one constant "
    "label for all rows as sampling_strata=.",
    Topic.METHOD,
)
ONE_CLUSTER = (
    "Where one cluster alone informs an estimate, or a level that it averages over, that cannot be "
    "told from the cluster's own effect. The error, limits and p-value are then NaN: merge or drop "
    "what only one cluster has."
)


@dataclass(eq=False, kw_only=True)
class CorrectedCovariance(Covariance):
    """`whitener` takes a gradient to those parameters. `leverages` and `axes` are the eigenvalues
    and eigenvectors of each heavy cluster's J. The others have the information `rest`, and count
    as `others` equal clusters. `weights` are any sampling weights of the rows in `clusters`.
    """

    whitener: Array
    leverages: Array
    axes: Array
    rest: Array
    others: float
    clusters: Array
    weights: Array | None

    @property
    def has_sampled_rows(self) -> bool:
        return self.weights is not None and np.ptp(self.weights) > 0

    def of_averages(self, averages: Linearised, deviations: Array) -> Linearised:
        """The clusters' deviations follow the gradient, and add a variance of their own."""
        own = cluster_sums(deviations.T, self.clusters).T * np.sqrt(1 + 1 / self.df)
        return Linearised(averages.values, np.hstack([averages.gradient, own]))

    def rests_on_one_cluster(self, gradient: Array) -> Array:
        whitened = gradient[:, : len(self.root)] @ self.whitener
        own = np.sum((whitened @ self._pinned) ** 2, axis=1)
        return np.asarray(own > _OWN_SHARE * np.sum(whitened**2, axis=1))

    @cached_property
    def _pinned(self) -> Array:
        """Orthonormal columns for the directions that one cluster alone informs."""
        return np.asarray(self.axes.swapaxes(1, 2)[self.leverages >= 1 - _PINNED].T)

    def f_test(self, functions: Linearised) -> FTest:
        """Take the approximate Hotelling's T² of Pustejovsky and Tipton (2018, section 3)."""
        found = super().f_test(functions)
        if np.isnan(found.statistic):
            return found
        gradient, count = functions.flat().gradient @ self.whitener, found.df
        # Standardise the contrasts, so that their estimated covariance has the mean I.
        own, moved, rest = self._parts(gradient)
        values, vectors = np.linalg.eigh(_products(own) - _products(moved) + rest @ rest.T)
        own, moved, rest = self._parts((vectors / np.sqrt(np.maximum(values, 1e-300))).T @ gradient)
        # The variance of that covariance's entry (s, t) is tr(M_st²) + tr(M_ss M_tt).
        d, near = (np.einsum("scp,tcp->stc", part, part) for part in (own, moved))
        each, near_each = np.einsum("ssc->c", d), np.einsum("ssc->c", near)
        total = np.sum(d * (d - 2 * near)) + each @ (each - 2 * near_each)
        for one in moved:
            cross = one.T @ moved
            total += np.sum(cross * (cross + cross.swapaxes(1, 2)))
        total += (np.sum((rest @ rest.T) ** 2) + np.sum(rest**2) ** 2) / self.others
        df = count * (count + 1) / total
        left = df - count + 1
        return FTest(found.statistic * left / df if left > 0 else np.nan, count, left)

    def remarks(self, found: Wald) -> list[str]:
        notes: list[str] = [_METHOD] if self.weights is None else [_METHOD, _WEIGHTED]
        if (found.df[found.errors > 0] < 3).any():
            few = (
                "Few clusters carry some estimates, whose intervals have under 3 degrees of freedom"
            )
            notes.append(caution(f"{few} and are wide."))
        return notes

    def _root_of(self, gradient: Array) -> Array:
        size = len(self.root)
        root = np.hstack([gradient[:, :size] @ self.root, gradient[:, size:]])
        root[self.rests_on_one_cluster(gradient)] = np.nan
        return root

    def _df_of(self, gradient: Array) -> Array:
        gradient = gradient[:, : len(self.root)]
        size = max(1, _MOST_VALUES // max(self.leverages.size, 1))
        pieces = np.split(gradient @ self.whitener, range(size, len(gradient), size))
        return np.concatenate([self._satterthwaite(piece) for piece in pieces])

    def _satterthwaite(self, gradient: Array) -> Array:
        own, moved, rest = self._parts(gradient)
        d, near, light = (np.einsum("...p,...p->...", part, part) for part in (own, moved, rest))
        trace = np.sum(d - near, axis=1) + light
        square = np.sum(d * (d - 2 * near), axis=1) + light**2 / self.others
        square += np.sum((moved.swapaxes(1, 2) @ moved) ** 2, axis=(1, 2))
        return np.where(square > 0, np.minimum(trace**2 / np.maximum(square, 1e-300), self.df), 0.0)

    def _parts(self, gradient: Array) -> tuple[Array, Array, Array]:
        """Return J^(1/2) a and J a, as (contrasts, clusters, parameters), and the others' part."""
        own = gradient @ self.axes * (np.sqrt(self.leverages) * _inflation(self.leverages))[:, None]
        moved = own * np.sqrt(self.leverages)[:, None] @ self.axes.swapaxes(1, 2)
        return own.swapaxes(0, 1), moved.swapaxes(0, 1), gradient @ self.rest


def corrected_covariance(
    bread: Array, rows: Contributions, weights: Array | None = None, slight: float = _SLIGHT
) -> Covariance:
    """`bread` is a root of the likelihood's covariance. `slight` leverages count in bulk."""
    count, size = int(rows.clusters.max()) + 1, bread.shape[1]
    if not size:
        return Covariance(bread, count - 1)
    factors = rows.factors @ bread
    # The bread may come from the observed information, and the factors from the expected.
    flat = factors.reshape(-1, size)
    lower = np.linalg.cholesky(flat.T @ flat + 1e-14 * np.eye(size))
    inverse = np.linalg.inv(lower).T
    factors, scores = factors @ inverse, rows.sums(rows.scores) @ bread @ inverse
    traces = np.bincount(rows.clusters, np.einsum("knp,knp->n", factors, factors))
    ranked = np.argsort(-traces, kind="stable")
    exact, light = np.split(ranked, [min(_MOST_EXACT, max(_MOST_VALUES // size**2, 1))])

    order = np.argsort(rows.clusters, kind="stable")
    ends = np.cumsum(np.bincount(rows.clusters, minlength=count))
    members = (
        factors[:, order[ends[c - 1] if c else 0 : ends[c]]].reshape(-1, size) for c in exact
    )
    information = np.array([own.T @ own for own in members])
    leverages, axes = np.linalg.eigh(information)
    leverages = np.clip(leverages, 0, 1)
    along = _inflation(leverages) * np.einsum("cpq,cp->cq", axes, scores[exact])
    if len(light):  # (I - J)^(-1/2) u is about u + J u / 2.
        pulls = np.einsum("knp,np->kn", factors, scores[rows.clusters])
        scores += rows.sums(np.einsum("kn,knp->np", pulls, factors)) / 2
    scores[exact] = np.einsum("cpq,cq->cp", axes, along)
    is_heavy = leverages[:, -1] > slight
    light = np.append(light, exact[~is_heavy])
    rest = (np.eye(size) - information[is_heavy].sum(axis=0)) * bool(len(light))
    values, vectors = np.linalg.eigh(rest)
    return CorrectedCovariance(
        sandwich_root(bread @ lower, scores),
        count - 1,
        whitener=bread @ lower,
        leverages=leverages[is_heavy],
        axes=axes[is_heavy],
        rest=vectors * np.sqrt(np.maximum(values, 0)),
        others=max(traces[light].sum() ** 2 / (np.sum(traces[light] ** 2) + 1e-300), 1.0),
        clusters=rows.clusters,
        weights=weights,
    )


def _inflation(leverages: Array) -> Array:
    """Return (1 - leverage)^(-1/2), as a pseudo-inverse does."""
    return np.where(leverages < 1 - _PINNED, np.maximum(1 - leverages, _PINNED) ** -0.5, 0.0)


def _products(parts: Array) -> Array:
    return np.asarray(np.einsum("scp,tcp->st", parts, parts))
