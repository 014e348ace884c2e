"""Rows in time or space: the test of independence, and what `time=` and `coordinates=` mend."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, spatial, special

from benchmarks.levels import DATA_SETS, repeated, show_size, verdict
from benchmarks.speed import seconds
from logitgof import DependenceTest, fit, goodness_of_fit
from logitgof.core import reported

PLACE = {"coordinates": ["east", "north"]}
TIME = {"time": "day"}
SLOPE = 0.7


def series(rng, rows, correlation):
    """Draw a stationary standard normal series with this correlation at lag one."""
    shocks = rng.normal(size=rows) * np.sqrt(1 - correlation**2)
    shocks[0] = rng.normal()
    return signal.lfilter([1], [1, -correlation], shocks)


@cache
def _square(rows, reach):
    """Return random points of the unit square, and a root of exp(-distance / reach)."""
    points = np.random.default_rng(rows).random((rows, 2))
    if not reach:
        return points, np.eye(rows)
    return points, np.linalg.cholesky(np.exp(-spatial.distance_matrix(points, points) / reach))


def in_time(rng, correlation, rows=800, curve=0.0):
    """The covariates are smooth in time. A copula keeps each row's probability as it is."""
    x, z = series(rng, rows, 0.97), series(rng, rows, 0.97)
    y = _outcomes(series(rng, rows, correlation), x, z, curve)
    return pd.DataFrame({"y": y, "x": x, "z": z, "day": np.arange(rows)})


def in_space(rng, reach, rows=700, curve=0.0):
    points, smooth = _square(rows, 0.2)
    x, z = (smooth @ rng.normal(size=(rows, 2))).T
    y = _outcomes(_square(rows, reach)[1] @ rng.normal(size=rows), x, z, curve)
    return pd.DataFrame({"y": y, "x": x, "z": z, "east": points[:, 0], "north": points[:, 1]})


def _outcomes(normals, x, z, curve):
    return 1 * (special.ndtr(normals) < special.expit(SLOPE * x - 0.4 * z + curve * (x * x - 1)))


DEPENDENT = {
    "independent, in time": (in_time, 0, TIME),
    "independent, in space": (in_space, 0, PLACE),
    "serial, 0.8": (in_time, 0.8, TIME),
    "serial, 0.95": (in_time, 0.95, TIME),
    "a field that reaches 3% of the side": (in_space, 0.03, PLACE),
    "a field that reaches 8%": (in_space, 0.08, PLACE),
}


def independent(rng, rows, intercept=0.0, trials=1, spread=0.0):
    """Rows with every kind of response. `spread` is the sd of an intercept for each five."""
    x, subject = series(rng, rows, 0.8), np.arange(rows) // 5
    eta = intercept + x + spread * rng.normal(size=rows)[subject]
    p = special.expit(eta)
    utilities = np.outer(eta, [-0.5, 0, 0.5]) + rng.gumbel(size=(rows, 3))
    columns = {
        "y": rng.binomial(trials, p),
        "spread_y": rng.binomial(trials, rng.beta(4 * p, 4 * (1 - p))),
        "grade": np.digitize(eta + rng.logistic(size=rows), [-1, 0, 1.5]),
        "choice": utilities.argmax(axis=1),
        "dead": 1 * (rng.random(rows) < 0.2 + 0.8 * special.expit(2 * eta)),
        "x": x,
        "z": rng.normal(size=rows),
        "day": np.arange(rows),
        "week": np.arange(rows) // 7,
        "east": np.arange(rows) % 12,
        "north": np.arange(rows) // 12,
        "subject": subject,
        "site": np.arange(rows) * 12 // rows,
        "weight": rng.lognormal(0, 0.5, rows),
    }
    return pd.DataFrame(columns)


UNEQUAL = np.repeat([200, 3], [12, 48])
BOTH = {"time": "day", "groups": "subject"}
# The data's arguments, the formula, and the options of the model and of the test.
DESIGNS = {
    "20 rows in time": ((20,), "y ~ x", {}, TIME),
    "40 rows in time, three slopes": ((40,), "y ~ x + z + day", {}, TIME),
    "60 rows on a grid, probit": ((60,), "y ~ x + z", {"link": "probit"}, PLACE),
    "300 rows by week, 15 events": ((300, -3.4), "y ~ x", {}, {"time": "week"}),
    "30 counts of 10": ((30, 0, 10), "y ~ x", {"trials": 10}, TIME),
    "60 overdispersed counts of 200, then of 3": (
        (60, 0, UNEQUAL),
        "spread_y ~ x",
        {"trials": UNEQUAL},
        TIME,
    ),
    "12 groups of 10": ((120,), "y ~ x + z", {}, {"groups": "site"}),
    "40 subjects on 5 days": ((200,), "y ~ x + z", {}, BOTH),
    "50 ordinal rows": ((50,), "grade ~ x + z", {"family": "ordinal"}, TIME),
    "100 multinomial rows on a grid": ((100,), "choice ~ x", {"family": "multinomial"}, PLACE),
    "150 rows with a background": ((150,), "dead ~ x", {"background": True}, TIME),
    "200 weighted rows": ((200,), "y ~ x", {"sampling_weights": "weight"}, TIME),
    "30 matched sets": ((150, 0, 1, 1), "y ~ x + strata(subject)", {}, TIME),
    "mixed, 40 subjects on 5 days": ((200, 0, 1, 1), "y ~ x + (1 | subject)", {}, BOTH),
    "mixed, 30 subjects in 12 sites": (
        (150, 0, 1, 1),
        "y ~ x + (1 | subject)",
        {},
        {"groups": "site"},
    ),
    "3,000 rows on a grid": ((3000,), "y ~ x + z", {}, PLACE),
    "3,000 rows in 12 groups": ((3000,), "y ~ x + z", {}, {"groups": "site"}),
}


def _size_trial(rng, arguments, formula, model_options, test_options):
    model = fit(formula, independent(rng, *arguments), **model_options)
    return {"rejected": 1.0 * (DependenceTest(model, **test_options).pvalue <= 0.05)}


def size():
    for name, design in DESIGNS.items():
        show_size(name, repeated(_size_trial, *design))


def _allowing_trial(rng, draw, strength, option, curve):
    data = draw(rng, strength, curve=curve)
    unsaid = fit("y ~ x + z", data).coefficients().loc["x"]
    report = goodness_of_fit("y ~ x + z", data, **option)
    said = report.coefficients().loc["x"]
    is_reliable = reported(report._verdict).is_reliable
    return {
        "covered, unsaid": unsaid.low <= SLOPE <= unsaid.high,
        "covered": said.low <= SLOPE <= said.high,
        "rejected": report.pvalue <= 0.05,
        "rejected and unmarked": report.pvalue <= 0.05 and is_reliable,
        "marked": not is_reliable,
    }


def allowing():
    for curve in 0.0, 0.3:
        count = DATA_SETS // 5 if curve else DATA_SETS
        shares = {
            name: repeated(_allowing_trial, *design, curve, count=count).mean()
            for name, design in DEPENDENT.items()
        }
        print(f"With {curve} x^2 left out:\n{(100 * pd.DataFrame(shares).T).round(1).to_string()}")


def _groups_trial(rng, formula, options, label, spread):
    data = independent(rng, 300, 0, options.get("trials", 1), spread)
    data["name"] = "s" + data.subject.astype(str)
    finding = verdict(formula, data, rng, covariates=[label], **options)
    return {
        "rejected": finding["rejected"],
        "named": finding["rejected"] * (finding["kind"] == "groups"),
    }


LABELLED = {
    "60 names": ("y ~ x + z", {}, "name"),
    "60 numbers": ("y ~ x + z", {}, "subject"),
    "12 numbers": ("y ~ x + z", {}, "site"),
    "counts": ("y ~ x + z", {"trials": 10}, "name"),
    "ordinal": ("grade ~ x + z", {"family": "ordinal"}, "name"),
    "mixed": ("y ~ x + z + (1 | east)", {}, "name"),
}


def labels():
    for name, design in LABELLED.items():
        show_size(f"The verdict with a label: {name}", repeated(_groups_trial, *design, 0))
    power = repeated(_groups_trial, *LABELLED["60 numbers"], 1, count=DATA_SETS // 5).mean()
    print(f"With an sd of 1 between them: {(100 * power).round().to_dict()}")


WEAK = {
    "independent, in time": (in_time, 0, TIME),
    "serial, 0.1": (in_time, 0.1, TIME),
    "serial, 0.25": (in_time, 0.25, TIME),
    "serial, -0.25": (in_time, -0.25, TIME),
    "independent, in space": (in_space, 0, PLACE),
    "a field that reaches 0.8% of the side": (in_space, 0.008, PLACE),
    "a field that reaches 1.5%": (in_space, 0.015, PLACE),
}


def _in_r(data):
    """Return DHARMa's p-value and seconds for each data set of a stack."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        script = Path(__file__).with_name("dependence.R")
        done = subprocess.run(["Rscript", script, file.name], capture_output=True, check=True)
    return np.loadtxt(done.stdout.splitlines(), ndmin=2).T


def _beside_dharma(draw, strength, option):
    sets = [draw(np.random.default_rng(j), strength) for j in range(DATA_SETS // 10)]
    models = [fit("y ~ x + z", data) for data in sets]
    start = time.perf_counter()
    pvalues = np.array([DependenceTest(model, **option).pvalue for model in models])
    ours = time.perf_counter() - start
    theirs, their_seconds = _in_r(pd.concat(data.assign(set=j) for j, data in enumerate(sets)))
    return {
        "rejected": 100 * np.mean(pvalues <= 0.05),
        "by DHARMa": 100 * np.mean(theirs <= 0.05),
        "times as fast": their_seconds.sum() / ours,
    }


def beside_dharma():
    results = Parallel(-1)(delayed(_beside_dharma)(*design) for design in WEAK.values())
    print(pd.DataFrame(results, list(WEAK)).round(1).to_string())


def scaling():
    for rows in 10**4, 10**5:
        rng = np.random.default_rng(0)
        data = independent(rng, rows).assign(east=rng.random(rows), north=rng.random(rows))
        model, fitting = fit("y ~ x + z", data), seconds(fit, "y ~ x + z", data)
        for name, option in ("time", TIME), ("space", PLACE):
            fits = seconds(DependenceTest, model, **option) / fitting
            tracemalloc.start()
            DependenceTest(model, **option)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{rows} rows in {name}: {fits:.1f} fits, {megabytes:.0f} MB")


def main():
    if shutil.which("Rscript"):
        beside_dharma()
    else:
        print("R is not installed, so DHARMa was not run.")
    for part in scaling, size, labels, allowing:
        part()
