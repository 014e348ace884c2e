"""A benchmark dose whose limits allow for the choice among curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    Summary,
    Table,
    caution,
    check_choice,
    check_level,
    counted,
    format_probability,
    listed,
    noted,
    quoted,
    table_notes,
)
from logitgof.inference import FTest, t_critical
from logitgof.models import Sample
from logitgof.models.binomial.estimates import williams_rho, williams_weights
from logitgof.regression.benchmark._curves import BACKGROUND, CURVES, LOG_DOSE
from logitgof.regression.benchmark._fitting import Assay
from logitgof.regression.benchmark._plot import plot_benchmark_dose
from logitgof.regression.benchmark._profiles import Profiles
from logitgof.regression.reading import read_call
from logitgof.verdict import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The work grows with the doses. Past so many, a regression is the tool.
_MOST_DOSES = 200
# A parameter this near its bound is on it, and costs no df. So is a background below 1e-5.
_ON_A_BOUND, _LOGIT_OF_NO_BACKGROUND = 1e-6, -11.5
# Curves whose deviances are this close fit equally well.
_TIED = 1e-3


def benchmark_dose(
    formula: str,
    data: Any,
    *,
    response: float = 0.1,
    risk: str = "extra",
    level: float = 0.95,
    dispersion: str | None = None,
    curves: str | Sequence[str] | None = None,
) -> BenchmarkDose:
    """Fit the EPA's curves to a bioassay, and give the benchmark dose (BMD) with its limits.

    The limits are the outermost doses that any curve's likelihood allows, so they do not rest on
    the choice of one.

    Parameters
    ----------
    formula : str
        The counts or 0/1 outcomes, and the dose itself, as in ``"tumors / mice ~ dose"``.
    data : DataFrame or dict
    response : float
        The risk at the benchmark dose.
    risk : {"extra", "added"}
        With the risk p(d) at dose d, extra risk is (p(d) - p(0)) / (1 - p(0)), and added risk is
        p(d) - p(0).
    level : float
        That of each limit, which is one-sided as a BMDL is.
    dispersion : {"pearson", "williams"}, optional
        For rows of counts that vary more than binomial chance allows, such as litters.
    curves : str or list of str, optional
        Some of ``logistic``, ``probit``, ``log-logistic``, ``log-probit``, ``weibull``,
        ``quantal-linear``, ``gamma``, ``multistage-2`` and ``multistage-3``. By default, all that
        the number of doses allows.

    Returns
    -------
    BenchmarkDose

    Examples
    --------
    >>> from logitgof import benchmark_dose, datasets
    >>> dose = benchmark_dose("tumors / mice ~ dose", datasets.load("aaf_mice"))
    >>> print(f"{dose.estimate:.2f}, at least {dose.low:.2f}")
    0.71, at least 0.66
    """
    response, level = check_level(response, "response"), check_level(level, "level")
    if level <= 0.5:
        raise InputError(f"Each limit is one-sided, so level must be above 0.5, not {level:g}.")
    is_added = check_choice(risk, ["extra", "added"], "risk") == "added"
    if not isinstance(formula, str):
        raise InputError("benchmark_dose fits its own curves, so it takes a formula and its data.")
    models = read_call("benchmark_dose", formula, data, covariates=(), dispersion=dispersion)
    sample, *others = (model.sample for model in models.regressions("dose"))
    if others or sample.kind != "binomial":
        raise InputError("A benchmark dose needs one table of independent rows with two outcomes.")
    return BenchmarkDose(
        sample.repeated() if dispersion else sample, response, is_added, level, dispersion, curves
    )


def _dose_of(sample: Sample) -> tuple[str, Array]:
    terms = sample.rows.terms
    if len(terms) == 1 and sample.rows.has_levels(terms[0]):
        raise InputError(
            f"The dose {quoted(terms[0].name)} holds text or categories, and must hold numbers. "
            "Look for a value such as '<4' or 'control'."
        )
    is_plain = len(terms) == 1 and len(terms[0].columns) == 1 and not sample.offset.any()
    if not is_plain or any(
        node.kind == "call" and not node.is_call("I")
        for tree in sample.rows.expressions(terms[0])
        for node in tree.walk()
    ):
        raise InputError(
            "The right side must be the dose alone, as numbers and with no logarithm: each curve "
            "transforms it in its own way. For several groups or compounds, fit each by itself."
        )
    doses = sample.rows.design[:, terms[0].columns[0]]
    if doses.min() < 0:
        raise InputError(
            f"{quoted(terms[0].name)} has the negative value {doses.min():g}, which no dose is. If "
            "it holds logarithms, turn them back into doses."
        )
    return terms[0].name, doses


def _curve_names(given: str | Sequence[str] | None, doses: int) -> list[str]:
    wanted = list(CURVES) if given is None else np.ravel(given).tolist()
    if not wanted:
        raise InputError(f"curves is empty. Choose among {listed(CURVES, len(CURVES))}.")
    wanted = [check_choice(name, CURVES, "curves") for name in wanted]
    too_large = [name for name in wanted if CURVES[name].fewest_doses > doses]
    if doses > _MOST_DOSES:
        raise InfeasibleTestError(
            f"There are {doses:,} different doses, and the limit is {_MOST_DOSES}. Round them, or "
            "use fit(...).effective_dose(risk='extra')."
        )
    if too_large and (given is not None or doses < 3):
        if_known = "; or, if the curve is known to be a line, pass curves='quantal-linear'"
        raise InfeasibleTestError(
            f"The doses, {doses} with any control, are too few to determine {listed(too_large)}. "
            f"Add a dose{if_known if doses == 2 else ''}."
        )
    return [name for name in CURVES if name in wanted and name not in too_large]


class BenchmarkDose:
    """The benchmark dose with its one-sided limits, as `benchmark_dose` gives it.

    Attributes
    ----------
    estimate : float
        The BMD of the curve that fits best. It is NaN if the response does not rise with the dose,
        or the curve reaches it only far beyond the doses tested.
    low, high : float
        The BMDL and the BMDU. The data may allow 0 and infinity.
    """

    def __init__(
        self,
        sample: Sample,
        response: float,
        is_added: bool,
        level: float,
        dispersion: str | None,
        curves: str | Sequence[str] | None,
    ) -> None:
        self._description, self._data_notes, self._level = sample.description, sample.notes, level
        self._dose_name, row_doses = _dose_of(sample)
        doses, self._dose_of_row = np.unique(row_doses, return_inverse=True)
        self._names = _curve_names(curves, len(doses))
        self._events = sample.counts[1] * sample.copies
        self._trials = sample.counts.sum(axis=0) * sample.copies
        totals = (np.bincount(self._dose_of_row, rows) for rows in (self._events, self._trials))
        events, trials = totals
        self._assay = Assay(
            doses, events, trials, [CURVES[n] for n in self._names], response, is_added
        )
        if is_added and doses[0] == 0 and events[0] / trials[0] >= 1 - response:
            raise InfeasibleTestError(
                f"{events[0] / trials[0]:.0%} of the controls respond, which leaves no room for "
                f"an added risk of {response:g}. Use risk='extra'."
            )
        self._profiles = Profiles(self._assay)
        self._weights, self._df = np.ones(len(self._trials)), np.inf
        if dispersion:
            self._allow_for(dispersion)
        best = self._profiles.best
        reach = float(t_critical(self._df, 2 * level - 1)) ** 2
        # Each curve has its own limits, and those at which it leaves the best curve's contour.
        cutoffs = np.column_stack([best.deviances, np.full(len(best.curves), best.deviances.min())])
        self._limits, shared = self._profiles.limits(cutoffs + reach).swapaxes(0, 1)
        # Of curves that fit equally well, the one with the fewest parameters gives the estimate.
        is_tied = best.deviances < best.deviances.min() + _TIED
        self._best = int(np.argmin(np.where(is_tied, self._parameters, np.inf)))
        self.estimate = float(self._estimates[self._best])
        self.low, self.high = float(np.nanmin(shared[:, 0])), float(np.nanmax(shared[:, 1]))

    def _allow_for(self, dispersion: str) -> None:
        """Weight the rows so that Pearson's X² about the best curve equals its df, and refit."""
        best = self._profiles.best
        place = np.argmin(best.deviances, keepdims=True)
        with np.errstate(all="ignore"):
            p = self._assay.risks(place, best.points[place])[0, self._dose_of_row]
        self._df = len(p) - int(self._parameters[place[0]])
        if self._df < 1:
            raise InfeasibleTestError(
                "The curves leave no degrees of freedom to estimate a dispersion. Give a row for "
                "each litter or dish, or leave out dispersion=."
            )
        squares = (self._events - self._trials * p) ** 2 / (self._trials * p * (1 - p))
        if dispersion == "williams":
            rho = williams_rho(lambda weights: float(weights @ squares) / self._df, self._trials)
            self._weights = williams_weights(self._trials, rho)
        else:  # Counts that vary less than chance allows do not narrow the limits.
            self._weights /= max(squares.sum() / self._df, 1)
        events, trials = (
            np.bincount(self._dose_of_row, self._weights * rows)
            for rows in (self._events, self._trials)
        )
        self._profiles = Profiles(replace(self._assay, events=events, trials=trials))

    @property
    def _parameters(self) -> Array:
        """How many each curve has that are not on a bound, as the EPA counts them for the AIC."""
        points, (lower, upper) = self._profiles.best.points, self._assay.bounds
        is_free = (points > lower + _ON_A_BOUND) & (points < upper - _ON_A_BOUND)
        is_line = np.isin(self._names, ["logistic", "probit"])
        is_free[:, BACKGROUND] &= is_line | (points[:, BACKGROUND] > _LOGIT_OF_NO_BACKGROUND)
        is_free[:, LOG_DOSE] = True
        return np.asarray(is_free.sum(axis=1))

    @property
    def _gains(self) -> Array:
        """The deviance that each curve gains on one rate for all doses."""
        assay = self._profiles.assay
        rate = np.full(len(assay.doses), assay.events.sum() / assay.trials.sum())
        return np.asarray(assay.deviance(assay.events, rate) - self._profiles.best.deviances)

    @property
    def _estimates(self) -> Array:
        """Each curve's BMD; NaN if it is flat, or the dose lies beyond either end of the search."""
        log_doses = self._profiles.best.points[:, LOG_DOSE]
        least, most = self._assay.bounds[:, 0, LOG_DOSE]
        is_known = (self._gains > _TIED) & (log_doses > least) & (log_doses < most)
        return np.where(is_known, np.exp(log_doses), np.nan)

    @cached_property
    def _pvalues(self) -> Array:
        """With a dispersion, each is the F test against the variation within doses."""
        assay, deviances = self._profiles.assay, self._profiles.best.deviances
        df = len(assay.doses) - self._parameters
        if np.isinf(self._df):
            pvalues = self._profiles.bootstrap_pvalues()
            return np.where((df > 0) | (deviances > _TIED), pvalues, np.nan)
        shares = (assay.events / assay.trials)[self._dose_of_row]
        varies = (shares > 0) & (shares < 1)
        within_df = varies.sum() - len(np.unique(self._dose_of_row[varies]))
        errors = (self._events - self._trials * shares)[varies]
        within = np.sum(
            self._weights[varies] * errors**2 / (self._trials * shares * (1 - shares))[varies]
        )
        if not within > 0:
            return np.full(len(df), np.nan)
        statistics = deviances / np.maximum(df, 1) / (within / within_df)
        tests = (FTest(f, k, within_df) for f, k in zip(statistics, df, strict=True))
        return np.array([test.pvalue if test.df > 0 else np.nan for test in tests])

    def to_frame(self) -> pd.DataFrame:
        """Return each curve's own benchmark dose, limits and fit.

        Returns
        -------
        DataFrame
            A row for each curve: ``estimate``, ``low``, ``high``, ``aic``, and the ``pvalue`` of
            its deviance. As in the EPA's software, the AIC leaves out the binomial coefficients.
        """
        assay = self._profiles.assay
        shares = assay.events / assay.trials
        saturated = 2 * assay.trials @ (special.entr(shares) + special.entr(1 - shares))
        columns = {
            "estimate": self._estimates,
            "low": self._limits[:, 0],
            "high": self._limits[:, 1],
            "aic": saturated + self._profiles.best.deviances + 2 * self._parameters,
            "pvalue": self._pvalues,
        }
        return noted(pd.DataFrame(columns, pd.Index(self._names, name="curve")), self.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the doses rest on, after any cautions."""
        assay = self._assay
        basis = (
            f"Based on {counted(len(assay.doses), 'dose')}, with "
            f"{counted(assay.events.sum(), 'event')} in {counted(assay.trials.sum(), 'trial')}."
        )
        method = "Each p-value is from a bootstrap of that curve's deviance."
        if np.isfinite(self._df):
            method = (
                f"The limits allow for the dispersion, on {self._df} df. Each p-value is an F test "
                "against the variation among the rows of one dose."
            )
        if np.isnan(self._pvalues).any():
            method += " It is NaN where nothing is left to test."
        return tuple(
            table_notes([*map(caution, self._cautions()), basis, *self._data_notes], [method])
        )

    def _cautions(self) -> list[str]:
        doses, cautions = self._assay.doses, []
        # The test of the best curve's trend. Its two-sided cutoff allows for the choice of curve.
        has_trend = self._gains.max() > t_critical(self._df, 1 - LEVEL) ** 2
        if not self._gains.max() > _TIED:
            return [
                "The response does not rise with the dose, so there is no benchmark dose. The "
                "lower limit only says how small one could still be. If the dose makes it fall, "
                "count the other outcome, such as deaths in place of survivors."
            ]
        if not has_trend:
            cautions.append("The trend is not significant, so the dose may have no effect at all.")
        if (self._pvalues < LEVEL).all():
            remedy = "" if np.isfinite(self._df) else ", or pass dispersion= for litters"
            cautions.append(
                "Every curve is rejected, so the limits rest on curves that do not fit. Leave out "
                f"the highest dose if the response levels off or falls there{remedy}."
            )
        if self.low == 0:
            cautions.append(
                "The data set no lower limit: a curve that has all its rise below the lowest dose "
                "fits them too. Add a lower dose."
            )
        elif not doses[doses > 0].min() / 3 <= self.estimate <= doses.max():
            cautions.append(
                "The estimate lies far from the doses tested, so it rests on the curves' shapes."
            )
        return cautions

    def summary(self) -> Summary:
        """Return the dose with its limits, and the table of curves.

        Returns
        -------
        Summary
        """
        table, assay = self.to_frame(), self._assay
        rows = [
            [name, *(f"{dose:.4g}" for dose in doses), f"{aic:.1f}", format_probability(pvalue)]
            for name, (*doses, aic, pvalue) in zip(self._names, table.to_numpy(), strict=True)
        ]
        cautions = self.notes[: len(self._cautions())]
        estimate = "No BMD"
        if np.isfinite(self.estimate):
            estimate = f"BMD {self.estimate:.4g} ({self._names[self._best]})"
        risk = "added" if assay.is_added else "extra"
        heading = [
            *cautions,
            f"{self._description}: {risk} risk of {assay.response:g}",
            f"{estimate}, BMDL {self.low:.4g}, BMDU {self.high:.4g}",
            f"The limits are one-sided at {100 * self._level:g}%, and allow for any of the curves.",
        ]
        header = ["curve", "BMD", "BMDL", "BMDU", "AIC", "p-value"]
        notes = self.notes[len(cautions) :]
        return Summary("Benchmark dose", heading, [Table(header, rows, "lrrrrr")], notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the observed shares, every curve, and the benchmark dose with its limits.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes
        """
        names = self._dose_name, self._names[self._best]
        doses = self.estimate, self.low, self.high
        return plot_benchmark_dose(self._profiles, self._best, doses, names, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
