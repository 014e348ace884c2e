"""The data and helpers that the tests of rules 7 to 12 share."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests.models.cases import DATA, IN_SETS, REGRESSIONS

every_regression = pytest.mark.parametrize("name", REGRESSIONS)
WITH_A_LIKELIHOOD = [
    name
    for name, case in REGRESSIONS.items()
    if not {"cluster", "sampling_weights"} & set(case.options)
]
CLUSTERED = [name for name, case in REGRESSIONS.items() if "cluster" in case.options]
LIMITS = ["low", "high", "pvalue"]


def _patients(n=600):
    r = np.random.default_rng(0)
    d = pd.DataFrame(
        {
            "age": r.integers(20, 80, n).astype(float),
            "bmi": r.normal(27, 4, n).round(1),
            "smoke": r.integers(0, 2, n),
            "g": r.choice(["a", "b", "c"], n),
        }
    )
    risk = special.expit(-0.5 + 0.04 * (d.age - 50) + 0.1 * (d.bmi - 27) + 0.7 * d.smoke)
    return d.assign(y=(r.random(n) < risk).astype(int))


PATIENTS = _patients()
# Two compounds that act and one that does not, each with a control group.
COMPOUNDS = pd.DataFrame(
    {
        "dose": [0, 1, 2, 4, 8, 16] * 3,
        "g": np.repeat(list("abc"), 6),
        "k": [1, 6, 4, 7, 16, 18, 2, 3, 6, 15, 14, 18, 0, 2, 0, 1, 0, 1],
    }
)


def scales(name):
    return ["odds_ratio"] + ([] if name in IN_SETS else ["difference", "ratio", "slope"])


def tables(name, model, variable="z"):
    """Return every table of estimates that a model gives."""
    found = [model.coefficients(), model.predict(interval=True)]
    found += [model.effects(scale=scale) for scale in scales(name)]
    return found + ([] if name in IN_SETS else [model.means(variable)])


def numbers(table):
    return table.loc[:, "estimate":].to_numpy(float)


def with_a_rare_level(name, is_separated=False):
    """Twelve rows are `rare`, or two where each is a dish. They may all have the top outcome."""
    response = REGRESSIONS[name].response
    is_dish = "trials" in REGRESSIONS[name].options
    data = DATA[:240].assign(rare=lambda d: 1 * (d.index % (120 if is_dish else 20) == 3))
    if is_separated or is_dish:
        top = {"lab": "high", "choice": "train", "hits": 10, "killed": 10}.get(response, 1)
        data.loc[data.rare == 1, response] = top if is_separated else 8
    return data
