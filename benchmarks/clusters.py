"""The verdict with clusters and sampling weights: size, power, time and memory."""

import os
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from joblib import Parallel, delayed
from scipy import special, stats

from benchmarks.public_models import load
from benchmarks.speed import seconds, show
from logitgof import PearsonTest, SpecificationTest, goodness_of_fit
from logitgof.resampling._study import Row, study_pvalues

DATA_SETS = int(os.environ.get("SIZE_TABLES", 1000))
# Data, terms, clusters, response; or clusters, their size, and the intercept.
DESIGNS = {
    "ohio": ("geepack", "ohio", "resp ~ age + smoke", ["id"]),
    "respiratory": (
        "geepack",
        "respiratory",
        "outcome ~ treat + sex + age + baseline + visit",
        ["center", "id"],
    ),
    "Contraception": ("mlmRev", "Contraception", "use ~ age + urban + livch", ["district"]),
    "12 of 40": (12, 40, 0.0),
    "30 of 15": (30, 15, 0.0),
    "40 of 15, rare": (40, 15, -2.5),
    "200 of 3": (200, 3, 0.0),
}
DEPENDENCE = ["independent", "exchangeable", "serial", "slopes"]
WEIGHTS = ["neither", "covariate", "outcome", "both"]


def made_up(rng, clusters, size, intercept):
    """One covariate varies within clusters and two between them."""
    labels = np.repeat(np.arange(clusters), size)
    a, b = rng.normal(size=(2, clusters))[:, labels]
    data = pd.DataFrame({"c": labels, "x": rng.normal(size=len(labels)), "a": a, "b": 1 * (b > 0)})
    return data.assign(eta=intercept + 0.6 * data.x + 0.4 * data.a - 0.4 * data.b), "x + a + b"


@cache
def public(package, item, formula, *labels):
    data = load(package, item)
    eta = special.logit(PearsonTest.from_formula(formula, data, aggregate=False).fitted)
    varying = "visit" if "visit" in data else "age"
    data = data.assign(c=data.groupby(list(labels)).ngroup(), eta=eta, x=data[varying])
    return data.sort_values("c", kind="stable"), formula.split("~")[1]


def outcomes(rng, data, dependence):
    """Threshold standard normal errors, so that the mean is right whatever their dependence."""
    labels, errors = data.c.to_numpy(), rng.normal(size=len(data))
    shared = rng.normal(size=labels.max() + 1)[labels]
    if dependence == "exchangeable":
        errors = 0.3**0.5 * shared + 0.7**0.5 * errors
    elif dependence == "serial":
        for row in np.flatnonzero(labels[1:] == labels[:-1]) + 1:
            errors[row] = 0.8 * errors[row - 1] + 0.6 * errors[row]
    elif dependence == "slopes":
        slope = 0.7 * stats.zscore(data.x.to_numpy())
        errors = (errors + slope * shared) / np.hypot(1, slope)
    return special.ndtr(errors) < special.expit(data.eta)


def rejects(rng, terms, data, **options):
    """As `calibration` does, take 199 replicates, and fewer once the p-value is plainly large."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        test = SpecificationTest.from_formula(f"y ~ {terms}", data, method="bonferroni", **options)
        rows = [Row(test._subject.analyser)]
        return study_pvalues(test._subject.fits, rows, np.array([0.05]), rng)[0, 0] <= 0.05


def clustered(name, dependence, seed):
    rng, design = np.random.default_rng([seed, *name.encode(), len(dependence)]), DESIGNS[name]
    data, terms = made_up(rng, *design) if len(design) == 3 else public(*design[:3], *design[3])
    data = data.assign(y=outcomes(rng, data, dependence))
    return rejects(rng, terms, data, cluster="c")


def weighted(kind, seed):
    """Sample about 600 of a population, each with a chance that its weight undoes."""
    rng = np.random.default_rng([seed, len(kind)])
    data, terms = made_up(rng, 6000, 1, -1.0)
    data["y"] = outcomes(rng, data, "independent")
    chance = np.exp(rng.normal(0, 0.5, len(data)))
    chance *= np.exp(0.6 * data.x.clip(-2, 2)) if kind in ("covariate", "both") else 1
    chance *= 3.0**data.y if kind in ("outcome", "both") else 1
    chance = np.minimum(0.1 * chance / chance.mean(), 1)
    sample = data.assign(w=1 / chance)[rng.random(len(data)) < chance]
    return rejects(rng, terms, sample, sampling_weights="w")


def curved(clusters, size, seed):
    rng = np.random.default_rng([seed, clusters])
    data, terms = made_up(rng, clusters, size, 0.0)
    data["y"] = outcomes(rng, data.assign(eta=data.eta + 0.3 * data.x**2), "exchangeable")
    report = goodness_of_fit(f"y ~ {terms}", data, cluster="c")
    return (1, "curve in x" in report.diagnosis) if report.pvalue <= 0.05 else (0, np.nan)


def classical(seed):
    """The classical tests, with the clusters left unsaid."""
    rng = np.random.default_rng(seed)
    data, terms = made_up(rng, 30, 15, 0.0)
    report = goodness_of_fit(f"y ~ {terms}", data.assign(y=outcomes(rng, data, "exchangeable")))
    return report.to_frame().pvalue <= 0.05


def over_seeds(function, *arguments, count=DATA_SETS):
    return Parallel(-1)(delayed(function)(*arguments, seed) for seed in range(count))


def size():
    rates = {}
    for case in [*product(DESIGNS, DEPENDENCE), *(("weights", kind) for kind in WEIGHTS)]:
        job = (weighted, case[1]) if case[0] == "weights" else (clustered, *case)
        rates[case] = 100 * np.mean(over_seeds(*job))
        print(*case, f"{rates[case]:.1f}", sep="\t", flush=True)
    found = pd.Series(rates)
    print(
        f"of {DATA_SETS} data sets: {found.between(3.5, 6.5).sum()} of {len(found)} within 3.5 to "
        f"6.5%, from {found.min():.1f} to {found.max():.1f}"
    )


def power():
    for shape in (30, 15), (100, 5):
        found, named = np.nanmean(over_seeds(curved, *shape, count=DATA_SETS // 2), axis=0)
        print(f"0.3 x^2 on {shape[0]} clusters of {shape[1]}: found {found:.2f}, named {named:.2f}")
    unsaid = pd.DataFrame(over_seeds(classical, count=DATA_SETS // 5)).mean()
    print("30 clusters of 15, left unsaid:", (100 * unsaid).round(1).to_dict())


def million_rows(**options):
    rng = np.random.default_rng(0)
    data, terms = made_up(rng, 10**5, 10, 0.0)
    data["y"] = outcomes(rng, data, "exchangeable")
    return partial(lambda: str(goodness_of_fit(f"y ~ {terms}", data, **options)))


def speed():
    ours, plain = seconds(million_rows(cluster="c")), seconds(million_rows())
    show("1e6 rows in 1e5 clusters", ours, "the same, unclustered", plain)
    data, family = load("geepack", "ohio"), sm.families.Binomial()

    def gee():
        structure = sm.cov_struct.Exchangeable()
        return smf.gee("resp ~ age + smoke", "id", data, family=family, cov_struct=structure).fit()

    show(
        "report on ohio",
        seconds(lambda fit: str(goodness_of_fit(fit)), gee()),
        "GEE fit",
        seconds(gee),
    )


def main():
    for part in speed, power, size:
        part()
