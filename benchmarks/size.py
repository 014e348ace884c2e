"""The true size of each reported p-value: for reports, nested pairs and predictions."""

import itertools
import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import logitgof
from benchmarks import public_models
from benchmarks.problems import simulated
from logitgof.core import Simulation, reported
from logitgof.resampling import Row, Study

TABLES = int(os.environ.get("SIZE_TABLES", 4000))
# A test's name, to study it alone.
ONLY = os.environ.get("SIZE_TEST")
LEVELS = [0.05, 0.01]
# Groups, trials a group, covariates and slope.
SIMULATED = [(12, 5, 1, 1), (40, 3, 3, 1), (60, 1, 1, 3), (100, 1, 4, 1), (500, 1, 2, 3)]
# Rows, levels and the intercept.
MANY_LEVELS = [(2000, 40, 0), (2600, 55, 0), (3000, 45, -1.5), (1700, 50, 0)]
LINKS = ["probit", "cloglog"]
# Rows, and the mean and spread of logit p.
PREDICTIONS = [
    *((n, 0, 1) for n in (30, 100, 1000, 10**4, 10**5)),
    *((n, -1, 2.5) for n in (30, 300, 3000)),
    *((n, -3, 1) for n in (100, 1000)),
    *((n, -6, 1) for n in (3000, 10**4, 10**5)),
]


def of_report(name, report):
    if ONLY:
        report.tests = {name: test for name, test in report.tests.items() if name == ONLY}
        if not report.tests:
            return None
    found = report.to_frame()[["method", "reliable"]]
    # Marked rows count towards no bound, and their models are slow to refit.
    tables = TABLES if found.reliable.any() else TABLES // 20
    rates = 100 * report.calibration(tables, alpha=LEVELS, rng=1)
    return found.join(rates).reset_index().assign(case=name)


def public(package, item, formula, subset=None, link="logit"):
    data = public_models.load(package, item)
    report = logitgof.goodness_of_fit(formula, data, subset=subset, link=link)
    return of_report(f"{item}, {len(report.params)} terms, {link}", report)


def own(*shape):
    return of_report(f"simulated {shape}", logitgof.GoodnessOfFit.from_arrays(*simulated(*shape)))


def many_levels(rows, levels, intercept):
    rng = np.random.default_rng(rows)
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.integers(levels, size=rows)})
    eta = intercept + 0.6 * data.x + rng.normal(0, 0.3, levels)[data.g]
    report = logitgof.goodness_of_fit("y ~ x + C(g)", data.assign(y=rng.random(rows) < expit(eta)))
    return of_report(f"{rows} rows, {levels} levels", report)


def nested(package, item, formula, subset=None):
    """Drop the model's last term, and then all of them."""
    data, (response, terms) = public_models.load(package, item), formula.split(" ~ ")
    last = max(terms.rfind(" + "), terms.rfind(" * "))
    smaller = terms[:last] + terms[last:].replace("*", "+") * (terms[last + 1] == "*")
    rows = []
    for kept in ["1", smaller][: 1 + (last > 0)]:
        pair = f"{response} ~ {kept}", formula
        test = logitgof.LikelihoodRatioTest.from_formula(*pair, data, subset=subset)
        study = Study(
            {"": Row(test._subject.analyser)}, LEVELS, Simulation.checked(TABLES, 1, 1, False)
        )
        rates = 100 * study.rates(test._subject.sampler()).iloc[0]
        row = {"case": f"{item} ~ {kept}", "test": "likelihood ratio", "method": test.method}
        usual = 100 * study_of_chi_square(pair, data, subset)
        rows.append(row | {"reliable": reported(test).is_reliable, **rates, "chi2": usual})
    return pd.DataFrame(rows)


def study_of_chi_square(pair, data, subset):
    with warnings.catch_warnings(action="ignore"):
        test = logitgof.LikelihoodRatioTest.from_formula(*pair, data, subset=subset, method="chi2")
    return test.calibration(TABLES, alpha=0.05, rng=1).loc["chi2", 0.05]


def predictions(n, mean, spread):
    rng = np.random.default_rng(n)
    p = expit(rng.normal(mean, spread, n))
    report = logitgof.GoodnessOfFit.from_predictions(rng.random(n) < p, p)
    return of_report(f"{n} rows, logit p ~ N({mean}, {spread})", report)


def show(title, jobs):
    rows = pd.concat(Parallel(-1)(jobs)).set_index(["case", "test"])
    trusted = rows[rows.reliable]
    holds = trusted[0.05].round(6).between(3.8, 6.2) & (trusted[0.01].round(6) <= 1.7)
    print(f"\n{title}: rejections in percent of {TABLES} tables\n{rows.round(2).to_string()}")
    print(f"\nOutside the bounds\n{trusted[~holds].round(2).to_string()}\n")
    by_test = trusted[0.05].groupby("test", sort=False).agg(["count", "min", "max"])
    print(by_test.assign(within=holds.groupby("test").sum()).round(1).to_string())
    print(
        f"{holds.sum()} of {len(trusted)} within the bounds; the largest is "
        f"{trusted[0.05].max():.1f}; {len(rows) - len(trusted)} of {len(rows)} marked unreliable",
        flush=True,
    )


def reports():
    models = public_models.PUBLIC + public_models.MORE
    chosen = [m for m in models if m[1] in ("carrots", "kyphosis", "birthwt")]
    jobs = [delayed(public)(*model) for model in models]
    jobs += [delayed(public)(*m, link=link) for m, link in itertools.product(chosen, LINKS)]
    show("Reports", jobs + [delayed(own)(*shape) for shape in SIMULATED])


def wide_factors():
    show("Factors of many levels", [delayed(many_levels)(*case) for case in MANY_LEVELS])


def pairs():
    show("Nested pairs", [delayed(nested)(*model) for model in public_models.PUBLIC])


def given_probabilities():
    show("Predictions", [delayed(predictions)(*case) for case in PREDICTIONS])


def main():
    for part in reports, wide_factors, pairs, given_probabilities:
        part()
