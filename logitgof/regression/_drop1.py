"""The test of each term of a model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, cast

import pandas as pd

from logitgof.core import (
    InputError,
    check_choice,
    listed,
    passes_options_to,
    progress_bar,
    quoted,
    reported,
    suggestion,
)
from logitgof.inputs.formulas import TermColumns, Terms, parse_formula
from logitgof.models import Regression, TermTest
from logitgof.regression._choosing import with_terms
from logitgof.regression._comparison import LikelihoodRatioTest
from logitgof.regression._fitted_model import read_call
from logitgof.regression._functions import goodness_of_fit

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
    **options: Any,
) -> pd.DataFrame:
    """Return the `LikelihoodRatioTest` of each term that no other term contains, as R does.

    Without a formula each column but the constant is a term. With clusters or sampling weights the
    test is the robust score test; with `sampling_strata`, or more than two outcomes, it is Wald's F
    on the design's df. Either is unreliable with under four clusters or df for each df of the term.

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
    """
    model = with_terms(
        read_call("drop1", model_result, data, covariates=(), **options),
        "terms to drop. Use RecalibrationTest",
    )
    if test is not None:
        check_choice(test, _TESTS, "test")
        if method not in ("auto", _TESTS[test]):
            raise InputError("test= and method= both choose the p-value: give one of them.")
    tester = model.term_test(method, test) or partial(
        _ratio_test, model, _TESTS[test] if test else method
    )
    terms, found = _in_scope(model.rows.terms, scope), {}
    with progress_bar(len(terms), "terms", progress) as bar:
        for term in terms:
            found[term.name] = tester(term.columns)
            bar.update()
    return pd.DataFrame(list(found.values()), pd.Index(list(found), name="term"), TermTest._fields)


def _ratio_test(larger: Regression, method: str, columns: range) -> TermTest:
    smaller = larger.without(columns)
    if not (analysis := larger.likelihood_ratio(smaller)).is_testable:
        return TermTest()
    test = LikelihoodRatioTest._of(larger, analysis, method, smaller)
    outcome, df = reported(test), cast(int, test.df)
    if test.method == "f":
        return TermTest(df, outcome.result.statistic, test.pvalue, "f", outcome.is_reliable)
    is_reliable = outcome.is_reliable and not larger.is_overdispersed
    return TermTest(df, test.statistic, test.pvalue, test.method, is_reliable)


def _in_scope(terms: Sequence[TermColumns], scope: str | Iterable[str] | None) -> list[TermColumns]:
    ordered = sorted(terms, key=lambda term: len(term.factors))
    if scope is None:
        return [t for t in ordered if not any(set(t.factors) < set(o.factors) for o in terms)]
    known = {frozenset(term.factors): term for term in terms}
    names = [term.name for term in terms]
    columns = [*names, *(name for term in terms for used in term.variables for name in used)]
    chosen = []
    for text in [scope] if isinstance(scope, str) else scope:
        if text in names:
            chosen.append(terms[names.index(text)])
            continue
        _, right = parse_formula(
            f"~ {str(text).split('~')[-1]}",
            set(columns) - set(names) | {n for n in names if n.isidentifier()},
        )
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
