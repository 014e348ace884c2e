"""The sandwich corrected for few clusters: CR2, with Satterthwaite's degrees of freedom.

The method is that of Bell and McCaffrey (2002), in parameters whose total information is the
identity. With a cluster's score u and information J, and a contrast's gradient g,

    a = (I - J)^(-1/2) g,  variance = Σ (a'u)²,
    M = diag(a'J a) - A A', where A has the rows (J a)',  df = (tr M)² / tr(M²).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
_MOST_PINNED_SHARE = 0.05
# An interval on fewer df than this gets a caution, because it is so wide.
_FEW_DF = 3
# A ridge at the level of rounding keeps the total information positive definite.
_RIDGE = 1e-14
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


class _Adjusted(NamedTuple):
    """Some contrasts' adjusted gradients a = (I - J)^(-1/2) g, in the forms that M is made of.

    `root_j_a` and `j_a` are J^(1/2) a and J a, as (contrasts, heavy clusters, parameters).
    `light` is g times a root of the light clusters' information, as (contrasts, parameters).
    """

    root_j_a: Array
    j_a: Array
    light: Array


@dataclass(eq=False, kw_only=True)
class CorrectedCovariance(Covariance):
    """The CR2 covariance, with what its df need.

    `whitener` takes a gradient to the parameters whose total information is the identity.
    `leverages` and `axes` are the eigenvalues and eigenvectors of each heavy cluster's J. The
    light clusters' information has the root `light_root`, and they count as `light_count` equal
    clusters. `weights` are any sampling weights of the rows in `clusters`.
    """

    whitener: Array
    leverages: Array
    axes: Array
    light_root: Array
    light_count: float
    clusters: Array
    weights: Array | None

    @property
    def has_sampled_rows(self) -> bool:
        return self.weights is not None and np.ptp(self.weights) > 0

    def of_averages(self, averages: Linearised, deviations: Array) -> Linearised:
        """The clusters' deviations follow the gradient, and add a variance of their own."""
        by_cluster = cluster_sums(deviations.T, self.clusters).T * np.sqrt(1 + 1 / self.df)
        return Linearised(averages.values, np.hstack([averages.gradient, by_cluster]))

    def rests_on_one_cluster(self, gradient: Array) -> Array:
        whitened = gradient[:, : len(self.root)] @ self.whitener
        pinned_variance = np.sum((whitened @ self._pinned) ** 2, axis=1)
        return np.asarray(pinned_variance > _MOST_PINNED_SHARE * np.sum(whitened**2, axis=1))

    @cached_property
    def _pinned(self) -> Array:
        """Orthonormal columns for the directions that one cluster alone informs."""
        return np.asarray(self.axes.swapaxes(1, 2)[self.leverages >= 1 - _PINNED].T)

    def f_test(self, functions: Linearised) -> FTest:
        """Take the approximate Hotelling's T² of Pustejovsky and Tipton (2018, section 3)."""
        plain = super().f_test(functions)
        if np.isnan(plain.statistic):
            return plain
        q = plain.df
        gradient = functions.flat().gradient[:, : len(self.root)]
        contrasts = self._standardised(gradient @ self.whitener)
        # A Wishart matrix on η df has this total variance, and then F = (η - q + 1) T² / (η q).
        eta = np.divide(q * (q + 1), self._total_variance(contrasts))
        residual_df = eta - q + 1
        statistic = plain.statistic * residual_df / eta if residual_df > 0 else np.nan
        return FTest(statistic, q, residual_df)

    def _standardised(self, gradient: Array) -> Array:
        """Return contrasts with the same span, whose estimated covariance has the mean I."""
        root_j_a, j_a, light = self._adjusted(gradient)
        mean = _products(root_j_a) - _products(j_a) + light @ light.T
        values, vectors = np.linalg.eigh(mean)
        return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-300))).T @ gradient)

    def _total_variance(self, gradient: Array) -> float:
        """Sum the variances of the entries of some contrasts' estimated covariance.

        That of entry (s, t) is tr(M_st²) + tr(M_ss M_tt).
        """
        root_j_a, j_a, light = self._adjusted(gradient)
        # a_s'J a_t and a_s'J² a_t, for contrasts s and t, clusters c and parameters p.
        a_j_a = np.einsum("scp,tcp->stc", root_j_a, root_j_a)
        a_jj_a = np.einsum("scp,tcp->stc", j_a, j_a)
        trace_j = np.einsum("ssc->c", a_j_a)
        trace_jj = np.einsum("ssc->c", a_jj_a)
        # The terms with M's diagonal part, those of A A' alone, and those of the light clusters.
        total = np.sum(a_j_a * (a_j_a - 2 * a_jj_a)) + trace_j @ (trace_j - 2 * trace_jj)
        for contrast_j_a in j_a:
            cross = contrast_j_a.T @ j_a
            total += np.sum(cross * (cross + cross.swapaxes(1, 2)))
        total += (np.sum((light @ light.T) ** 2) + np.sum(light**2) ** 2) / self.light_count
        return float(total)

    def remarks(self, wald: Wald) -> list[str]:
        notes: list[str] = [_METHOD] if self.weights is None else [_METHOD, _WEIGHTED]
        if (wald.df[wald.errors > 0] < _FEW_DF).any():
            notes.append(
                caution(
                    f"Few clusters carry some estimates, whose intervals have under {_FEW_DF} "
                    "degrees of freedom and are wide."
                )
            )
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
        """Return (tr M)² / tr(M²) for each contrast, and at most the clusters' own df."""
        adjusted = self._adjusted(gradient)
        # Squared lengths, over the parameters p.
        a_j_a, a_jj_a, light = (np.einsum("...p,...p->...", form, form) for form in adjusted)
        # tr M = Σ (a'J a - a'J² a)
        trace = np.sum(a_j_a - a_jj_a, axis=1) + light
        # tr M² = Σ a'J a (a'J a - 2 a'J² a) + |A'A|²
        square = np.sum(a_j_a * (a_j_a - 2 * a_jj_a), axis=1) + light**2 / self.light_count
        square += np.sum((adjusted.j_a.swapaxes(1, 2) @ adjusted.j_a) ** 2, axis=(1, 2))
        return np.where(square > 0, np.minimum(trace**2 / np.maximum(square, 1e-300), self.df), 0.0)

    def _adjusted(self, gradient: Array) -> _Adjusted:
        # Along a cluster's axes, J is the diagonal matrix of its leverages.
        roots = np.sqrt(self.leverages)
        root_j_a = gradient @ self.axes * (roots * _inflation(self.leverages))[:, None]
        j_a = root_j_a * roots[:, None] @ self.axes.swapaxes(1, 2)
        return _Adjusted(root_j_a.swapaxes(0, 1), j_a.swapaxes(0, 1), gradient @ self.light_root)


def corrected_covariance(
    bread: Array, rows: Contributions, weights: Array | None = None, slight: float = _SLIGHT
) -> Covariance:
    """`bread` is a root of the likelihood's covariance. `slight` leverages count in bulk."""
    df = int(rows.clusters.max())  # The clusters, less one.
    size = bread.shape[1]
    if not size:
        return Covariance(bread, df)
    whitener, factors, scores = _whitened(bread, rows)

    # Each cluster's tr J: the sum of squares over terms k, parameters p and its rows n.
    traces = np.bincount(rows.clusters, np.einsum("knp,knp->n", factors, factors))
    exact_count = min(_MOST_EXACT, max(_MOST_VALUES // size**2, 1))
    exact, by_series = np.split(np.argsort(-traces, kind="stable"), [exact_count])
    information = _information_of(exact, factors, rows.clusters)
    leverages, axes = np.linalg.eigh(information)
    leverages = np.clip(leverages, 0, 1)

    # (I - J)^(-1/2) u, for clusters c, parameters p and axes q.
    along_axes = _inflation(leverages) * np.einsum("cpq,cp->cq", axes, scores[exact])
    if len(by_series):  # (I - J)^(-1/2) u is about u + J u / 2.
        scores += _information_times(scores, factors, rows) / 2
    scores[exact] = np.einsum("cpq,cq->cp", axes, along_axes)

    is_heavy = leverages[:, -1] > slight
    light = np.append(by_series, exact[~is_heavy])
    light_root, light_count = _in_bulk(traces[light], information[is_heavy])
    return CorrectedCovariance(
        sandwich_root(whitener, scores),
        df,
        whitener=whitener,
        leverages=leverages[is_heavy],
        axes=axes[is_heavy],
        light_root=light_root,
        light_count=light_count,
        clusters=rows.clusters,
        weights=weights,
    )


def _whitened(bread: Array, rows: Contributions) -> tuple[Array, Array, Array]:
    """Return the whitener, and the rows' factors and clusters' scores where Σ J = I."""
    size = bread.shape[1]
    factors = rows.factors @ bread
    # The bread may come from the observed information, and the factors from the expected.
    flat = factors.reshape(-1, size)
    lower = np.linalg.cholesky(flat.T @ flat + _RIDGE * np.eye(size))
    inverse = np.linalg.inv(lower).T
    return bread @ lower, factors @ inverse, rows.sums(rows.scores) @ bread @ inverse


def _information_of(chosen: Array, factors: Array, clusters: Array) -> Array:
    """Return J for each of the `chosen` clusters."""
    order = np.argsort(clusters, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(clusters)))
    matrices = []
    for cluster in chosen:
        cluster_rows = order[bounds[cluster] : bounds[cluster + 1]]
        root = factors[:, cluster_rows].reshape(-1, factors.shape[-1])
        matrices.append(root.T @ root)
    return np.array(matrices)


def _information_times(scores: Array, factors: Array, rows: Contributions) -> Array:
    """Return J u = Σ f (f'u) for every cluster, without forming any J."""
    # The axes are terms k, rows n and parameters p.
    projections = np.einsum("knp,np->kn", factors, scores[rows.clusters])
    return rows.sums(np.einsum("kn,knp->np", projections, factors))


def _in_bulk(light_traces: Array, heavy_information: Array) -> tuple[Array, float]:
    """Return a root of the light clusters' information, and how many equal ones they count as."""
    size = heavy_information.shape[-1]
    if not len(light_traces):
        return np.zeros((size, size)), 1.0
    values, vectors = np.linalg.eigh(np.eye(size) - heavy_information.sum(axis=0))
    count = light_traces.sum() ** 2 / (np.sum(light_traces**2) + 1e-300)
    return vectors * np.sqrt(np.maximum(values, 0)), max(count, 1.0)


def _inflation(leverages: Array) -> Array:
    """Return (1 - leverage)^(-1/2), as a pseudo-inverse does."""
    return np.where(leverages < 1 - _PINNED, np.maximum(1 - leverages, _PINNED) ** -0.5, 0.0)


def _products(vectors: Array) -> Array:
    """Return the inner products of contrasts s and t, summed over clusters c and parameters p."""
    return np.asarray(np.einsum("scp,tcp->st", vectors, vectors))
