"""The test of each term of a model."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logitgof.binomial.base._fitted_model import FittedModel, is_sampled, sampled_data
from logitgof.binomial.estimates._residual import residual
from logitgof.binomial.estimates._sandwich import robust_score
from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._scores import Scores
from logitgof.binomial.hypotheses._likelihood_ratio import (
    LikelihoodRatioTest,
    fitted,
    is_overdispersed,
)
from logitgof.binomial.reading._nesting import without_columns
from logitgof.binomial.reading._wrong_calls import guided
from logitgof.categorical._data import Categorical
from logitgof.categorical._hypotheses import CLASSICAL_METHODS, CategoricalRatioTest
from logitgof.categorical._reading import is_categorical, read_categorical, refuse_sampling
from logitgof.core._base import reported
from logitgof.core._checks import check_choice, refuse_keywords
from logitgof.core._errors import InputError
from logitgof.core._simulation import progress_bar
from logitgof.core._wording import listed, quoted, suggestion
from logitgof.distributions._column_space import ColumnSpace
from logitgof.formulas._design import TermColumns
from logitgof.formulas._syntax import parse_formula
from logitgof.formulas._terms import Terms
from logitgof.sources._rows import Rows

_COLUMNS = ["df", "statistic", "pvalue", "method", "reliable"]
# R's names for a test, and the method that gives its p-value.
_TESTS = {"Chisq": "chi2", "LRT": "chi2", "F": "f", "Rao": "rao"}


class TermTest(NamedTuple):
    df: int = 0
    statistic: float = 0.0
    pvalue: float = math.nan
    method: str = "none"
    reliable: bool = False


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

    Give a fit, or a formula and `data` with the `options` of `DevianceTest.from_formula`. Without
    a formula each column but the constant is a term. The columns are ``df``, ``statistic``
    (uncorrected), ``pvalue``, ``method`` and ``reliable``, which is False also when the model is
    overdispersed. A term that adds nothing has 0 df and no p-value. With clusters or sampling
    weights it is the robust score test, unreliable with under four clusters for each df.

    Parameters
    ----------
    method : str
        That of `LikelihoodRatioTest`.
    test : {"Chisq", "LRT", "F", "Rao"}, optional
        R's test and p-value, in place of `method`. F divides by the residual deviance over its
        df, which allows for overdispersion.
    scope : str or list of str, optional
        The terms to drop, as in ``["x", "g"]`` or ``"~ x + g"``.
    progress : bool, optional
        By default a bar shows on long runs in a terminal or notebook.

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
    if isinstance(model_result, str):
        model_result = _Reader.from_formula(model_result, data, **options).data
    elif data is None and is_sampled(model_result, options):
        model_result = _Reader(model_result, **options).data
    elif data is not None:
        raise InputError("data goes with a formula. A fitted model has its own: leave data out.")
    elif options:
        refuse_keywords("drop1 of a fitted model", options, ["method", "test", "scope", "progress"])
    if test is not None:
        check_choice(test, _TESTS, "test")
        if method not in ("auto", _TESTS[test]):
            raise InputError("test= and method= both choose the p-value: give one of them.")
    rows, tester = _tester(model_result, method, test)
    terms, found = _in_scope(rows.terms, scope), {}
    with progress_bar(len(terms), "terms", progress) as bar:
        for term in terms:
            found[term.name] = tester(term.columns)
            bar.update()
    return pd.DataFrame(list(found.values()), pd.Index(list(found), name="term"), _COLUMNS)


def _tester(
    model: object, method: str, test: str | None
) -> tuple[Rows, Callable[[range], TermTest]]:
    if is_categorical(model):
        data = read_categorical(model)
        if len(data.labels) > 2:
            chosen = _TESTS[test] if test else method
            return data.rows, partial(
                _category_test, data, check_choice(chosen, ["auto", *CLASSICAL_METHODS], "method")
            )
        model = data.as_binomial()
    larger = fitted(sampled_data(model, None, None, None))
    if larger.data.sampling:
        if method != "auto" or test not in (None, "Rao"):
            raise InputError(
                "With clusters or sampling weights there is no likelihood, and the test is the "
                "robust score test: leave out method= and test=. For Wald's tests, use "
                "to_statsmodels().wald_test_terms()."
            )
        return larger.data.right_side, partial(_tested, larger, True, method, "Rao")
    check_choice(method, ["auto", *LikelihoodRatioTest._METHODS], "method")
    return larger.data.right_side, partial(
        _tested, larger, not is_overdispersed(larger), method, test
    )


def _tested(
    larger: ObservedFit, is_binomial: bool, method: str, test: str | None, columns: range
) -> TermTest:
    smaller = ObservedFit(without_columns(larger.data, columns), is_tested=False)
    added = larger.data.model.restricted(smaller.kept).space.rank - smaller.fits.model.space.rank
    if not added:
        return TermTest()
    if test == "Rao":
        extra = larger.data.model.design[smaller.kept][:, columns].T
        if larger.data.sampling:
            score, is_borne = robust_score(smaller, extra), added <= smaller.cluster_count / 4
            return TermTest(
                added, score, float(special.chdtrc(added, score)), "robust score", is_borne
            )
        z = Scores(smaller.fits, map(smaller.fits.gained, extra[..., None])).z
        score = float(np.nansum(z * z))
        return TermTest(added, score, float(special.chdtrc(added, score)), "rao", is_binomial)
    found = LikelihoodRatioTest._of_fits(smaller, larger, _TESTS[test] if test else method)
    outcome = reported(found)
    if test == "F":
        left = residual(larger)
        ratio = found.statistic / added / (left.deviance / left.df)
        pvalue = float(special.fdtrc(added, left.df, ratio))
        return TermTest(added, ratio, pvalue, "f", outcome.is_reliable)
    if found.method == "f":
        return TermTest(added, outcome.result.statistic, found.pvalue, "f", outcome.is_reliable)
    is_reliable = is_binomial and outcome.is_reliable
    return TermTest(added, found.statistic, found.pvalue, found.method, is_reliable)


def _category_test(larger: Categorical, method: str, columns: range) -> TermTest:
    design, names = larger.rows.design, np.delete(larger.rows.names, columns)
    smaller = larger.with_rows(
        larger.rows._replace(design=np.delete(design, columns, 1), names=tuple(names))
    )
    if ColumnSpace(smaller.rows.design).rank == ColumnSpace(design).rank:
        return TermTest()
    found = CategoricalRatioTest(smaller, larger, method=method)
    assert isinstance(found.df, int)
    return TermTest(
        found.df, found.statistic, found.pvalue, found.method, reported(found).is_reliable
    )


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


class _Reader(FittedModel):
    """Reads a formula as the tests do, but allows a saturated model."""

    @guided
    def __init__(
        self, model_result: Any, *, cluster: Any = None, sampling_weights: Any = None
    ) -> None:
        self.data: object = model_result
        if is_categorical(model_result):
            options = {"cluster": cluster, "sampling_weights": sampling_weights}
            refuse_sampling(options, "ordinal and multinomial models")
        else:
            self.data = sampled_data(model_result, None, cluster, sampling_weights)
