"""Mixed models: the fit beside lme4's, and the verdict's size, power, time and memory."""

import resource
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from benchmarks.levels import DATA_SETS, repeated, show_size
from benchmarks.public_models import load
from benchmarks.speed import seconds
from logitgof import SpecificationTest, coefficients, fit, goodness_of_fit
from logitgof.regression.reading import read_call

PUBLIC = [
    ("lme4", "cbpp", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"),
    ("mlmRev", "Contraception", "use ~ age + I(age^2) + urban + (urban | district)"),
    ("geepack", "ohio", "resp ~ age + smoke + (1 | id)"),
    ("MASS", "bacteria", "y ~ trt + I(week > 2) + (1 | ID)"),
    ("geepack", "respiratory", "outcome ~ treat + baseline + age + (1 | center:id)"),
    ("lme4", "VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"),
    ("mlmRev", "Contraception", "use ~ age + urban + livch + (1 | district)"),
    ("mlmRev", "guImmun", "immun ~ kid2p + rural + pcInd81 + (1 | comm / mom)"),
    ("HSAUR", "schizophrenia2", "disorder ~ month * onset + (1 | subject)"),
    ("lme4", "grouseticks", "I(TICKS > 0) ~ factor(YEAR) + scale(HEIGHT) + (1 | LOCATION / BROOD)"),
    ("aod", "orob2", "cbind(y, n - y) ~ seed * root + (1 | seq_along(seed))"),
    ("lme4", "Arabidopsis", "I(total.fruits > 0) ~ factor(nutrient) + amd + (1 | popu / gen)"),
    ("mlmRev", "Exam", "I(normexam > 0) ~ standLRT + sex + (standLRT | school)"),
    ("mlmRev", "Hsb82", "I(mAch > 13) ~ cses + sector + (cses || school)"),
    ("mlmRev", "ScotsSec", "I(attain > 5) ~ verbal + sex + (1 | primary) + (1 | second)"),
]
ONE = "y ~ x + a + (1 | g)"
# Groups, their size, the intercept, the sd, and any other structure.
DESIGNS = {
    "60 groups of 8": (60, 8, 0, 1),
    "200 pairs": (200, 2, 0, 1),
    "sd 3": (60, 8, 0, 3),
    "10 groups of 30": (10, 30, 0, 1),
    "rare events": (60, 10, -3, 1),
    "sd 0": (60, 8, 0, 0),
    "crossed": (40, 12, 0, 1, "crossed"),
    "nested": (90, 6, 0, 0.8, "nested"),
    "slopes": (60, 10, 0, 1, "slopes"),
}
FORMULAS = {
    "crossed": f"{ONE} + (1 | h)",
    "nested": "y ~ x + a + (1 | h / g)",
    "slopes": "y ~ x + a + (x | g)",
}
# The kind of each misfit, and what it adds to the predictor; v is normal and k is ±1 for each
# group.
MISFITS = {
    "curve": ("shape", "0.4 * x**2"),
    "curve between groups": ("shape", "0.58 * a**2"),
    "interaction": ("interaction", "0.5 * x * a"),
    "random slope": ("random-slope", "1.05 * v * x"),
    "cluster mean": ("cluster-mean", "1.35 * mean"),
    "two kinds of group, half and half": ("random-effects", "2 * k - u"),
    "two kinds of group, one in six": ("random-effects", "4 * (v > 1) - 0.7 * u - 1"),
}


def made_up(rng, groups, size, intercept, sd, structure=None, misfit="0"):
    g, rows = np.repeat(np.arange(groups), size), groups * size
    a, u, v, centre = rng.normal(size=(4, groups))[:, g]
    h = np.arange(rows) % size if structure == "crossed" else g // 5
    x = rng.normal(size=rows) + 0.5 * centre * ("mean" in misfit)
    names = {"x": x, "a": a, "u": u, "v": v, "k": np.sign(v), "mean": (np.bincount(g, x) / size)[g]}
    eta = intercept + 0.6 * x + 0.4 * a + sd * u + eval(misfit, names)
    if structure:
        eta += 0.6 * v * x if structure == "slopes" else 0.7 * rng.normal(size=rows)[h]
    return pd.DataFrame({"y": rng.binomial(1, special.expit(eta)), "x": x, "a": a, "g": g, "h": h})


def judged(model):
    """Take 199 replicates, as the other studies do."""
    model.scores.replicate_count = lambda: 199
    return {
        "rejected": 1.0 * (SpecificationTest(model).pvalue <= 0.05),
        "kind": model.evidence.in_order()[0].kind.name,
    }


def made_up_verdict(rng, design, misfit="0"):
    data = made_up(rng, *design, misfit=misfit)
    return judged(read_call("", FORMULAS.get(design[-1], ONE), data).models[0])


@cache
def public_model(place):
    package, item, formula = PUBLIC[place]
    return read_call("", formula, load(package, item)).models[0]


def public_verdict(rng, place):
    """Draw outcomes from a public model's fit, and fit them afresh."""
    model = public_model(place)
    counts = model.fits.drawn(rng, 1).counts[:, np.argsort(model._order), 0]
    return judged(type(model)(replace(model.data, rows=replace(model.data.rows, counts=counts))))


def in_r(task, data, formula):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), task, path, formula]
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    return [np.array(line.split(), dtype=float) for line in lines]


def beside_lme4():
    rows = {}
    for package, item, formula in PUBLIC:
        data = load(package, item)
        (fitting, checking, aic), *theirs = in_r("fit", data, formula)
        report = goodness_of_fit(formula, data, quadrature=1)
        table = report.coefficients()
        ours = table.estimate, table.std_error, report.variances.sd
        # A value near 0 is measured against 0.05.
        gaps = [
            np.max(np.abs(np.sort(a) - b) / np.maximum(np.abs(b), 0.05))
            for a, b in zip(ours, theirs, strict=True)
        ]
        rows[f"{item}: {formula[-22:]}"] = {
            "largest gap, %": 100 * max(gaps),
            "AIC less lme4's": report.aic - aic,
            "fit": fitting / seconds(coefficients, formula, data, quadrature=1),
            "with the verdict": (fitting + checking)
            / seconds(lambda f=formula, d=data: str(goodness_of_fit(f, d))),
        }
    table = pd.DataFrame(rows).T
    print(
        f"{table.round(3).to_string()}\nmedian ratios of "
        f"time:\n{table.iloc[:, 2:].median().round(1)}",
        flush=True,
    )


def beside_gpboost():
    try:
        import gpboost
    except ImportError:
        return print("gpboost is not installed, so it was not run.")
    for groups, size in (100, 20), (1000, 100), (10_000, 10):
        data = made_up(np.random.default_rng(0), groups, size, 0, 1)

        def peer(data=data):
            model = gpboost.GPModel(group_data=data.g.to_numpy(), likelihood="bernoulli_logit")
            model.fit(data.y.to_numpy(), np.c_[np.ones(len(data)), data.x, data.a])

        ratios = [seconds(peer) / seconds(fit, ONE, data, quadrature=points) for points in (1, 25)]
        print(f"{groups} groups of {size}, by 1 and 25 points: {np.round(ratios, 2)} of GPBoost")


def size():
    rates = [show_size(name, repeated(made_up_verdict, design)) for name, design in DESIGNS.items()]
    rates += [show_size(PUBLIC[j][1], repeated(public_verdict, j)) for j in range(5)]
    print(f"{pd.Series(rates).round(6).between(3.5, 6.5).sum()} of {len(rates)} within 3.5 to 6.5%")


def power():
    rows, design = {}, DESIGNS["60 groups of 8"]
    for name, (kind, misfit) in MISFITS.items():
        found = repeated(made_up_verdict, design, misfit, count=DATA_SETS // 3)
        rows[name] = {
            "power": found.rejected.mean(),
            "kind named": np.mean(found.kind[found.rejected > 0] == kind),
        }
    table = pd.DataFrame(rows).T
    if shutil.which("Rscript"):
        stacks = (
            pd.concat(
                made_up(np.random.default_rng(j), *design, misfit=misfit).assign(replicate=j)
                for j in range(DATA_SETS // 25)
            )
            for _, misfit in MISFITS.values()
        )
        table["DHARMa"] = [
            line.mean()
            for (line,) in Parallel(-1)(delayed(in_r)("power", data, ONE) for data in stacks)
        ]
    # The two mixtures count as one misfit.
    table.loc["mean of six"] = np.average(table, axis=0, weights=[1] * 5 + [0.5] * 2)
    print(table.round(2).to_string(), flush=True)


def large(groups):
    data, start = made_up(np.random.default_rng(0), groups, 100, 0, 1), time.perf_counter()
    report = goodness_of_fit(ONE, data)
    took = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return (
        f"{len(data):,} rows in {groups:,} groups: {took:.0f} s, {peak:.0f} MB, p = "
        f"{report.pvalue:.2f}"
    )


def scaling():
    for groups in 10**3, 10**4:
        print(*Parallel(2)([delayed(large)(groups)]), flush=True)


def main():
    if shutil.which("Rscript"):
        beside_lme4()
    else:
        print("R is not installed, so lme4 and DHARMa were not run.")
    for part in beside_gpboost, scaling, power, size:
        part()
