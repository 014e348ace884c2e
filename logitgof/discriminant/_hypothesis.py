"""Hotelling's test of two groups, with the error rates of their linear discriminant rule."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from logitgof.core import (
    Array,
    HypothesisTest,
    Method,
    Reference,
    Seed,
    Simulation,
    SimulationResult,
    Table,
    axes_or_new,
    check_choice,
    compare_with_draws,
    counted,
    format_probability,
    literal,
    warn_approximation,
)
from logitgof.discriminant._distribution import LARGEST_DISTANCE, DiscriminantDistribution
from logitgof.discriminant._estimates import ESTIMATORS, OPTIMISTIC, Estimate, estimate
from logitgof.discriminant._rule import Rule
from logitgof.discriminant._training import Training, read_formula, read_groups, read_priors
from logitgof.distributions import FisherF
from logitgof.inputs.formulas import caller_scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _hotelling(rule: Rule) -> Reference:
    df = rule.p, rule.n - rule.p + 1
    return Reference(FisherF(*df), df)


_METHODS = {"f": Method("Hotelling's F", _hotelling)}


class DiscriminantTest(HypothesisTest[Rule]):
    """Hotelling's test that two groups differ, and how often their linear rule will be wrong.

    The p-value and the modelled error rates assume normal groups with one covariance matrix;
    `simulate`, which permutes the labels, and the counted error rates do not.

    Parameters
    ----------
    first, second : array or DataFrame
        Each group's rows, with a column for each feature.
    labels : pair
        What to call the two groups.
    priors : dict or pair, optional
        How common each group is, by its label or in order; by default equally so.
    nan_policy : {"raise", "omit"}
    method : {"auto", "f"}

    Examples
    --------
    >>> from logitgof import DiscriminantTest, datasets
    >>> iris = datasets.load("iris").query("species != 'setosa'")
    >>> test = DiscriminantTest.from_formula("species ~ .", iris)
    >>> test
    <DiscriminantTest: statistic=86.1476, df=(4, 95), pvalue=9.54e-31, method='f'>
    >>> test.error_rates("leave-one-out").to_dict()
    {'versicolor': 0.04, 'virginica': 0.02}
    """

    _TITLE = "Linear discriminant analysis of two groups"
    _METHODS = _METHODS

    def __init__(
        self,
        first: Any,
        second: Any = None,
        *,
        labels: tuple[Any, Any] = (0, 1),
        priors: Any = None,
        nan_policy: str = "raise",
        method: str = "auto",
    ) -> None:
        if not isinstance(first, Training):
            first = read_groups(first, second, labels, nan_policy)
        self._training: Training = first
        self._priors = read_priors(priors, self._training.labels)
        rule = Rule(self._training)
        self._begin(rule, rule.f_statistic, _hotelling(rule).df, sum(rule.sizes), method)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        priors: Any = None,
        method: str = "auto",
        subset: Any = None,
    ) -> Self:
        """Fit the rule that a formula names.

        Parameters
        ----------
        formula : str
            ``"group ~ features"``. The first group is the first in sorted or category order.
        data : DataFrame or dict of columns
            Rows with missing values are dropped, with a note.
        priors, method
            As in the constructor.
        subset : str or array, optional
            A condition such as ``"dose > 0"``, or True for each row to use.

        Returns
        -------
        Self
        """
        return cls(
            read_formula(formula, data, caller_scope(), subset), priors=priors, method=method
        )

    @property
    def labels(self) -> tuple[Any, ...]:
        """The labels of the first and second group."""
        return tuple(self._training.labels.tolist())

    @property
    def cutoff(self) -> float:
        """The W above which a row goes to the first group: log(second prior / first prior)."""
        return float(np.log(self._priors[1] / self._priors[0]))

    @property
    def distance(self) -> float:
        """The sample Mahalanobis distance, which overstates the true one."""
        return self._subject.distance

    @property
    def unbiased_distance(self) -> float:
        """The root of the unbiased estimate of the squared distance, or 0 if that is negative."""
        return self._subject.unbiased_distance

    @cached_property
    def distribution(self) -> DiscriminantDistribution:
        """The distribution of W at the unbiased distance."""
        distance = min(self.unbiased_distance, LARGEST_DISTANCE)
        return DiscriminantDistribution(distance, self._subject.p, self._subject.sizes)

    @property
    def params(self) -> pd.Series:
        """The intercept and coefficients of W."""
        rule = self._subject
        values = np.append(-rule.midpoint @ rule.coefficients, rule.coefficients)
        return pd.Series(values, ["Intercept", *self._training.names])

    def error_rates(self, method: str = "auto") -> pd.Series:
        """Estimate each group's probability of being misclassified.

        Parameters
        ----------
        method : str
            ``"exact"`` (which ``"auto"`` means), ``"first-order"`` and ``"second-order"`` use
            `distribution`. ``"normal"`` and ``"mclachlan"`` use the sample distance.
            ``"leave-one-out"`` and ``"resubstitution"`` count errors on the training rows.
            ``"normal"`` and ``"resubstitution"`` are too low on average.

        Returns
        -------
        Series
        """
        check_choice(method, ["auto", *ESTIMATORS], "method")
        name = "exact" if method == "auto" else method
        estimated = self._estimate(name)
        if estimated.caveat:
            warn_approximation(estimated.caveat)
        return pd.Series(estimated.rates, self._training.labels.rename("group"), name=name)

    def decision_function(self, new: Any) -> Array:
        """Return W for new rows; it is above `cutoff` for those assigned to the first group.

        Parameters
        ----------
        new : DataFrame or array
            Rows with the features of the training data.

        Returns
        -------
        ndarray
        """
        return self._subject(self._training.features(new))

    def predict(self, new: Any) -> Array:
        """Return the label of the group to which each new row is assigned.

        Parameters
        ----------
        new : DataFrame or array
            Rows with the features of the training data.

        Returns
        -------
        ndarray
        """
        return np.asarray(
            self._training.labels[(self.decision_function(new) <= self.cutoff).astype(int)]
        )

    def plot(
        self, ax: Axes | None = None, *, n_resamples: int | None = None, rng: Seed = 0
    ) -> Axes:
        """Draw the two groups' training scores W, with the cutoff.

        Parameters
        ----------
        ax : Axes, optional
        n_resamples, rng
            With a number of replicates, draw instead the tail of F against the simulated one.

        Returns
        -------
        Axes
        """
        if n_resamples is not None:
            return super().plot(ax, n_resamples=n_resamples, rng=rng)
        ax = axes_or_new(ax)
        scores = list(map(self._subject, self._training.groups))
        edges = np.histogram_bin_edges(np.concatenate(scores), "rice")
        # An edge at the cutoff keeps the errors in bars of their own.
        width = edges[1] - edges[0]
        edges = np.append(edges[0] - width, edges) + (self.cutoff - edges[0]) % width
        for values, label in zip(scores, self.labels, strict=True):
            ax.hist(values, edges, density=True, alpha=0.55, label=literal(str(label)))
        ax.axvline(self.cutoff, color="0.2", ls="--", label=f"cutoff, {self.cutoff:.3g}")
        sides = literal(f"discriminant score W: {self.labels[0]} to the right of the cutoff")
        ax.set(xlabel=sides, ylabel="density within the group", title=self._TITLE)
        ax.legend(frameon=False)
        return ax

    def _estimate(self, name: str) -> Estimate:
        return estimate(name, self._subject, self.distribution, self._training.groups, self.cutoff)

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        return {name: self._estimate(name) for name in ESTIMATORS}

    def _choose_method(self) -> str:
        return "f"

    def _simulate(self, simulation: Simulation) -> SimulationResult:
        draws = simulation.statistics(self._subject.permuted_f, self.nobs)
        return compare_with_draws(self.statistic, draws, "simulated")

    def _heading(self) -> list[str]:
        first, second = self.labels
        rule = self._subject
        sizes = (
            f"group {first} ({rule.sizes[0]} rows) against {second} ({rule.sizes[1]} rows), "
            f"{counted(rule.p, 'feature')}"
        )
        priors = (
            f"Priors {self._priors[0]:.3g} and {self._priors[1]:.3g}, so the cutoff of W is "
            f"{self.cutoff:.3f}"
        )
        return [
            ": ".join(part for part in (self._training.description, sizes) if part),
            f"Mahalanobis distance {self.distance:.3f}, unbiased {self.unbiased_distance:.3f}",
            *([priors] if self.cutoff else []),
        ]

    def _data_notes(self) -> list[str]:
        notes = list(self._training.notes)
        if self.unbiased_distance == 0:
            notes.append("The unbiased distance is 0: expect the rule to do no better than chance.")
        caveats = (estimated.caveat for estimated in self._estimates.values())
        return notes + [caveat for caveat in caveats if caveat]

    def _extra_tables(self) -> list[Table]:
        marks = dict.fromkeys(OPTIMISTIC, "optimistic") | {"exact": "<- reported"}
        rows = [
            [
                name,
                *map(format_probability, estimated.rates),
                "unreliable" if estimated.caveat else marks.get(name, ""),
            ]
            for name, estimated in self._estimates.items()
        ]
        return [Table(["error rate", *map(str, self.labels), ""], rows, "lrrl")]
