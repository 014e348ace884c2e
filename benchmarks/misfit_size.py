"""The size of a misfit: how often its limits cover the truth, and what it adds to a report."""

import time
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.advice_models import MODELS
from benchmarks.levels import DATA_SETS, repeated
from benchmarks.public_models import load
from logitgof import SpecificationTest, fit, goodness_of_fit

TERMS = "a + b + c + d"
# The trials that stand for the truth, when the best model of the given form is fitted to it.
MANY = 10**6
FAULTS = {
    "none": lambda x: 0 * x.a,
    "a square": lambda x: 0.3 * (x.a**2 - 1),
    "a large square": lambda x: 1.0 * (x.a**2 - 1),
    "a product": lambda x: 0.5 * x.a * x.b,
    "many small terms": lambda x: 0.1 * (x.a**2 - x.b**2 + x.c**2 - 1 + x.a * x.d - x.b * x.c),
    "a step": lambda x: 1.5 * (x.a > 0) - 0.75,
    "a product of three": lambda x: 0.5 * x.a * x.b * x.c,
}
SMOOTH = list(FAULTS)[1:5]


@cache
def _design(rows):
    x = pd.DataFrame(np.random.default_rng(rows).normal(size=(rows, 4)), columns=list("abcd"))
    return x.assign(line=0.8 * x.a - 0.5 * x.b + 0.3 * x.c)


def _distance(p, best):
    """The arrays are (rows, outcomes)."""
    return np.sqrt(np.mean(np.sum((p - best) ** 2, axis=1)) / 2)


@cache
def _truth(rows, fault, kind):
    """Return the true probabilities, and their distance from the best model of the given form."""
    x = _design(rows)
    eta = (x.line + FAULTS[fault](x)).to_numpy()
    if kind == "ordinal":
        p = -np.diff(special.expit(eta[:, None] - [-1, 1]), axis=1, prepend=1, append=0)
    elif kind in ("multinomial", "classes"):
        p = special.softmax(np.column_stack([0 * eta, x.line, eta]), axis=1)
    else:
        events = special.expit(eta - 3.5 * (kind == "rare events"))
        events = 0.15 + 0.85 * events if kind == "background" else events
        p = np.column_stack([1 - events, events])
    if kind in ("predictions", "classes"):
        return p, 0.0 if fault == "none" else _distance(p, _truth(rows, "none", kind)[0])
    if kind == "matched pairs":
        columns = x[list("abcd")].to_numpy()
        x = pd.DataFrame(columns[::2] - columns[1::2], columns=list("abcd"))
        p = special.expit(np.outer(eta[::2] - eta[1::2], [-1, 1]))
    formula = TERMS + " - 1" * (kind == "matched pairs")
    best = fit(**_call(x, np.round(MANY * p), formula, kind)).predict().to_numpy()
    return p, _distance(p, best if best.ndim == 2 else np.column_stack([1 - best, best]))


def _call(x, counts, terms, kind):
    names = [f"y{k}" for k in range(counts.shape[1])]
    options = {"family": kind} if len(names) > 2 else {"background": kind == "background"}
    response = ", ".join(names if len(names) > 2 else names[::-1])
    data = x.assign(**dict(zip(names, counts.T, strict=True)))
    return {"model_result": f"cbind({response}) ~ {terms}", "data": data, **options}


def _drawn(rng, rows, fault, kind):
    """Return the verdict on a new data set, and the true misfit."""
    x, (p, truth) = _design(rows), _truth(rows, fault, kind)
    quick = {"method": "bonferroni"}
    uniform = rng.random(len(p))
    if "clusters" in kind:
        size = 5 if kind == "clusters of 5" else rows // 20
        quick["cluster"] = np.arange(rows) // size
        shared = rng.normal(size=rows)[quick["cluster"]]
        uniform = special.ndtr(0.55 * shared + 0.835 * rng.normal(size=rows))
    y = np.sum(uniform[:, None] > np.cumsum(p, axis=1)[:, :-1], axis=1)
    if kind in ("predictions", "classes"):
        given, covariates = _truth(rows, "none", kind)[0], x[["a"]]
        return SpecificationTest.from_predictions(y, given, covariates=covariates, **quick), truth
    terms = TERMS
    if kind == "matched pairs":
        y, terms = np.column_stack([y, 1 - y]).ravel(), f"{TERMS} + strata(pair)"
    elif kind == "mixed":
        effects = rng.normal(size=rows)[np.arange(rows) // 5]
        events = special.expit(special.logit(p[:, 1]) + effects)
        y, terms = 1 * (uniform < events), f"{TERMS} + (1 | five)"
        expected = np.round(MANY * np.column_stack([1 - events, events]))
        best = fit(**_call(x, expected, TERMS, kind), offset=effects).predict()
        truth = np.sqrt(np.mean((events - best) ** 2))
    elif kind == "overdispersed":
        y = rng.binomial(10, rng.beta(6 * p[:, 1], 6 * p[:, 0]))
        quick |= {"trials": 10, "dispersion": "pearson"}
    elif kind in ("ordinal", "multinomial"):
        quick["family"] = kind
    data = x.assign(y=y, pair=np.arange(rows) // 2, five=np.arange(rows) // 5)
    background = kind == "background"
    return SpecificationTest.from_formula(
        f"y ~ {terms}", data, background=background, **quick
    ), truth


def _trial(rng, *design):
    test, truth = _drawn(rng, *design)
    estimate, low, high = test.misfit
    slack = 1e-3  # The truth of a true model is not quite 0, as its counts are rounded.
    return {
        "truth": truth,
        "estimate": estimate,
        "high": high,
        "covered": truth <= high,
        "low covers": low <= truth + slack,
    }


KINDS = {
    "two outcomes": list(FAULTS),
    "rare events": ["none", *SMOOTH],
    "clusters of 5": ["none", *SMOOTH],
    "20 clusters": ["none", *SMOOTH],
    **dict.fromkeys(
        ["ordinal", "multinomial", "background", "overdispersed", "matched pairs", "mixed"],
        ("none", "a square", "a large square", "a product"),
    ),
    **dict.fromkeys(["predictions", "classes"], ("none", "a square", "a large square")),
}


def coverage(count=DATA_SETS // 5):
    results = {
        (kind, fault, rows): repeated(_trial, rows, fault, kind, count=count // share).mean()
        for kind, faults in KINDS.items()
        for fault in faults
        for rows, share in ((150, 1), (1000, 1), (10_000, 4))
    }
    table = pd.DataFrame(results).T.unstack(sort=False)
    print(table.round(3).to_string())


def _cost(formula, data):
    """Return the misfit's seconds over those of the rest of a printed report."""

    def both():
        start = time.perf_counter()
        report = goodness_of_fit(formula, data)
        middle = time.perf_counter()
        report.misfit.to_numpy()
        misfit = time.perf_counter() - middle
        str(report)
        return misfit, time.perf_counter() - start - misfit

    misfit, rest = np.min([both() for _ in range(3)], axis=0)
    return misfit / rest


def cost():
    shares = {item: _cost(formula, load(package, item)) for package, item, formula in MODELS}
    for rows, fault in (10**4, "none"), (10**5, "a square"), (10**6, "none"):
        x = _design(rows)
        events = np.random.default_rng(0).random(rows) < special.expit(x.line + FAULTS[fault](x))
        shares[f"{rows} rows, {fault}"] = _cost(f"y ~ {TERMS}", x.assign(y=1 * events))
    print((100 * pd.Series(shares)).round().to_string())


def main():
    cost()
    coverage()
