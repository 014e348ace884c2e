"""The test of each term of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, cast

import pandas as pd
from scipy import special

from logitgof.core import (
    InputError,
    caution,
    check_choice,
    format_probability,
    listed,
    noted,
    passes_options_to,
    progress_bar,
    quoted,
    reported,
    suggestion,
)
from logitgof.inputs.formulas import TermColumns, Terms, parse_formula
from logitgof.inputs.sources import Rows
from logitgof.models import Regression, TermTest
from logitgof.regression._functions import goodness_of_fit
from logitgof.regression.estimates import PooledFit
from logitgof.regression.hypotheses import LikelihoodRatioTest
from logitgof.regression.reading import read_call

# R's names for a test, and the method that gives its p-value.
_TESTS = {"Chisq": "chi2", "LRT": "chi2", "F": "f", "Rao": "rao"}


@passes_options_to(goodness_of_fit, but=("bins", "covariates"))
def drop1(
    model_result: Any,
    data: Any = None,
    *,
    method: str = "auto",
    test: str | None = None,
    scope: str | Iterable[str] | None = None,
    progress: bool | None = None,
    by: str = "term",
    **options: Any,
) -> pd.DataFrame:
    """Return the `LikelihoodRatioTest` of each term that no other term contains, as R does.

    Without a formula each column but the constant is a term. With clusters, sampling weights or
    imputed copies the test is Wald's F, on the df that suit them; a separated term of two outcomes
    has the robust score test. Either is unreliable with under four df for each df of the term.

    Parameters
    ----------
    model_result, data
        As in `goodness_of_fit`.
    method : str
        That of `LikelihoodRatioTest`.
    test : {"Chisq", "LRT", "F", "Rao"}, optional
        R's test and p-value, in place of `method`. F divides by the residual deviance over its
        df, which allows for overdispersion.
    scope : str or list of str, optional
        The terms to drop, as in ``["x", "g"]`` or ``"~ x + g"``.
    progress : bool, optional
        By default a bar shows on long runs in a terminal or notebook.
    by : {"term", "variable"}
        ``"variable"`` drops all the terms that hold a variable together, curves and interactions
        included, as R's ``anova.rms`` does. `scope` then names variables.
    **options
        As in `goodness_of_fit`.

    Returns
    -------
    DataFrame
        A row for each term: ``df``, ``statistic`` (uncorrected), ``pvalue``, ``method`` and
        ``reliable``, which is False also when the model is overdispersed. A term that adds nothing
        has 0 df and no p-value.

    Examples
    --------
    >>> from logitgof import datasets, drop1
    >>> cancer = datasets.load("esophageal_cancer")
    >>> table = drop1("cases / subjects ~ age + alcohol + tobacco", cancer)
    >>> table[["df", "statistic"]].round(1)
             df  statistic
    term
    age       5      126.5
    alcohol   3      127.9
    tobacco   3       23.5
    Based on 88 rows, with 200 events in 975 trials.
    """
    model_copies = read_call("drop1", model_result, data, covariates=(), **options).unpenalised()
    model = model_copies.regressions("terms to drop. Use RecalibrationTest")[0]
    pooled_fit = PooledFit(model_copies)
    tester = _tester(model, pooled_fit, method, test)
    if check_choice(by, ["term", "variable"], "by") == "term":
        dropped = {term.name: list(term.columns) for term in _in_scope(model.rows.terms, scope)}
    else:
        dropped = _by_variable(model.rows, scope)
    term_tests = []
    with progress_bar(len(dropped), "terms", progress) as bar:
        for columns in dropped.values():
            term_tests.append(tester(columns))
            bar.update()
    table = pd.DataFrame(term_tests, pd.Index(list(dropped), name=by), TermTest._fields)
    return noted(table.drop(columns="reason"), pooled_fit.notes(*_reason_notes(table)))


def _tester(
    model: Regression, pooled_fit: PooledFit, method: str, test: str | None
) -> Callable[[Sequence[int]], TermTest]:
    """Return the function that tests some of the design's columns, by `method` or `test`."""
    if test is not None:
        check_choice(test, _TESTS, "test")
        if method not in ("auto", _TESTS[test]):
            raise InputError("test= and method= both choose the p-value: give one of them.")
    if len(pooled_fit.fits) == 1:
        ratio_test = partial(_ratio_test, model, _TESTS[test] if test else method)
        return model.term_test(method, test) or ratio_test
    if method in ("auto", "f") and test in (None, "F"):
        return partial(_pooled_test, pooled_fit)
    raise InputError(
        "The test of imputed copies is the pooled Wald F: leave out method= and test=."
    )


def _reason_notes(table: pd.DataFrame) -> list[str]:
    """Give each reason once, with its terms. It is a caution if their p-values are unreliable."""
    notes = []
    by_reason = table[table.reason != ""].groupby(["reason", "reliable"], sort=False)
    for (reason, is_reliable), terms in by_reason:
        note = f"For {listed(terms.index)}: {reason}"
        notes.append(note if is_reliable or terms.pvalue.isna().all() else caution(note))
    return notes


def _pooled_test(pooled_fit: PooledFit, columns: Sequence[int]) -> TermTest:
    estimands_by_copy = [fit.solution.limits_of(columns) for fit in pooled_fit.fits]
    if not len(estimands_by_copy[0].values):
        return TermTest()
    return TermTest.of(pooled_fit.f_test(estimands_by_copy))._replace(method="pooled f")


def _by_variable(rows: Rows, scope: str | Iterable[str] | None) -> dict[str, list[int]]:
    """Return the design columns of all the terms that hold each variable in the `scope`."""
    columns: dict[str, list[int]] = {}
    labelling = rows.labelling_variables
    for term in rows.terms:
        uses = zip(term.factors, term.variables, strict=True)
        for name in dict.fromkeys(name for factor, used in uses for name in used or [factor]):
            if name not in labelling:
                columns.setdefault(name, []).extend(term.columns)
    if scope is None:
        return columns
    if isinstance(scope, str) and scope in columns:
        scope = [scope]
    elif isinstance(scope, str):
        scope = [name.strip(" `") for name in scope.split("~")[-1].split("+")]
    return {check_choice(name, columns, "scope"): columns[name] for name in scope}


def _ratio_test(larger: Regression, method: str, columns: Sequence[int]) -> TermTest:
    smaller = larger.without(columns)
    analysis = larger.likelihood_ratio(smaller)
    if not analysis.is_testable:
        return TermTest()
    test = LikelihoodRatioTest._of(larger, analysis, method, smaller)
    outcome = reported(test)
    df = cast(int, test.df)
    reason = outcome.reference.caveat or smaller.caveat() or ""
    if test.method == "f":
        return TermTest(df, outcome.result.statistic, test.pvalue, "f", outcome.is_reliable, reason)
    if outcome.is_bound:
        reason += (
            " No replicate was as large, so the p-value is only a bound; χ² gives "
            f"{format_probability(special.chdtrc(df, test.statistic))}."
        )
    return TermTest(
        df,
        test.statistic,
        test.pvalue,
        test.method,
        outcome.is_reliable and not larger.is_overdispersed,
        reason.strip(),
    )


def _in_scope(terms: Sequence[TermColumns], scope: str | Iterable[str] | None) -> list[TermColumns]:
    """Return the terms that `scope` names; by default, those that no other term contains."""
    ordered = sorted(terms, key=lambda term: len(term.factors))
    if scope is None:
        return [
            term
            for term in ordered
            if not any(set(term.factors) < set(other.factors) for other in terms)
        ]
    known = {frozenset(term.factors): term for term in terms}
    names = [term.name for term in terms]
    variables = {name for term in terms for used in term.variables for name in used}
    # A term's name, such as log(x), is read as code and not as a column.
    columns = (variables - set(names)) | {name for name in names if name.isidentifier()}
    chosen = []
    for text in [scope] if isinstance(scope, str) else scope:
        if text in names:
            chosen.append(terms[names.index(text)])
            continue
        _, right = parse_formula(f"~ {str(text).split('~')[-1]}", columns)
        if right.kind == "dot":
            return ordered
        for nodes in Terms(right, []).terms:
            if (key := frozenset(node.text for node in nodes)) not in known:
                name = ":".join(node.text for node in nodes)
                raise InputError(
                    f"scope has {quoted(name)}, which is not a term of the model."
                    f"{suggestion(name, names)} The terms are {listed(names)}."
                )
            chosen.append(known[key])
    return [term for term in ordered if term in chosen]
