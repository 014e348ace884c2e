"""Rows in time or space: the test of independence, and what `time=` and `coordinates=` mend."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import signal, spatial, special

from benchmarks.levels import DATA_SETS, repeated, show_size
from logitgof import DependenceTest, fit, goodness_of_fit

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


BOTH = {"time": "day", "groups": "subject"}
# The data's arguments, the formula, and the options of the model and of the test.
DESIGNS = {
    "20 rows in time": ((20,), "y ~ x", {}, TIME),
    "40 rows in time, three slopes": ((40,), "y ~ x + z + day", {}, TIME),
    "60 rows on a grid, probit": ((60,), "y ~ x + z", {"link": "probit"}, PLACE),
    "300 rows by week, 15 events": ((300, -3.4), "y ~ x", {}, {"time": "week"}),
    "30 counts of 10": ((30, 0, 10), "y ~ x", {"trials": 10}, TIME),
    "60 overdispersed counts": ((60, 0, 10), "spread_y ~ x", {"trials": 10}, TIME),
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
    is_reliable = (
        report.tests["specification"].to_frame().reliable[report.tests["specification"].method]
    )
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


def main():
    size()
    allowing()
