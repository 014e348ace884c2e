"""Ways in which a linear logistic model can be wrong.

Each row gives the true probability, n, the covariates' laws, and the fault: its kind and
covariates. The laws are n(ormal), u(niform on -3 to 3), b(inary), l(ognormal), e(xponential) and
c (normal, with correlation 0.5 among them). The weights of `SpecificationTest` were chosen on
`TUNING`, so only `HELD_OUT` measures its power fairly.
"""

import numpy as np
import pandas as pd
from scipy import special

HELD_OUT = [
    ("expit(-1 + 0.3 * total + 0.18 * x1**2)", 200, "uuu", "shape x1"),
    ("expit(-0.8 + 0.4 * (x1 + x2 + x3 + x4 + x5) + 0.3 * x8**2)", 500, "n" * 10, "shape x8"),
    ("expit(-1.3 + 0.15 * x1 + 0.8 * x2 + 0.6 * x1 * x2)", 200, "ub", "interaction x1 x2"),
    ("expit(-0.5 + 0.6*x1 + 0.4*x3 + 0.3*x4 + 0.5*x1*x2)", 300, "nnnn", "interaction x1 x2"),
    ("expit(-0.3 + 0.9 * log(x1) + 0.5 * x2 - 0.5 * x3)", 300, "lnn", "shape x1"),
    ("expit(-1 + 1.9 * (x1 > 0) + 0.5 * x2 + 0.5 * x3)", 400, "nnn", "shape x1"),
    ("expit(0.4 * x1 + 0.4 * x2 + 0.8 * sin(1.6 * x1))", 300, "uu", "shape x1"),
    ("1 - exp(-exp(-0.3 + 0.8 * total))", 1500, "nnn", "link"),
    ("0.15 + 0.85 * expit(-1 + 1.6 * total)", 600, "nnn", "link"),
]

TUNING = [
    ("expit(0.3 + 0.7 * x1 - 0.35 * x1**2 + 0.5 * x2)", 250, "nn", "shape x1"),
    ("expit(-1.5 + 0.3 * total + 0.25 * x2**2)", 600, "cccccc", "shape x2"),
    ("expit(-0.5 + 0.75 * abs(x1) + 0.6 * x2 - 0.4 * x3)", 300, "nnb", "shape x1"),
    ("expit(-1 + 1.2 * maximum(x1, 0) + 0.5 * x2)", 250, "un", "shape x1"),
    ("expit(-1.5 + 2.2 * sqrt(x1) + 0.5 * x2)", 900, "en", "shape x1"),
    ("expit(-1.5 + 4 * x1 / (1 + x1) + 0.4 * x2 + 0.4 * x3)", 300, "lbn", "shape x1"),
    ("expit(0.7 * log(x1) + 0.3 * total - 0.3 * x1)", 300, "ennnn", "shape x1"),
    ("expit(-1.2 + 1.5 * (x1 > 0.7) + 0.6 * x2)", 400, "nn", "shape x1"),
    ("expit(-1 + 1.7 * (x1 > -0.8) + 0.4 * x2 + 0.4 * x3)", 350, "unb", "shape x1"),
    ("expit(1.3 * tanh(2 * x1) + 0.5 * x2 + 0.3 * x3)", 500, "nnn", "shape x1"),
    ("expit(0.13 * x1**3 - 0.3 * x1 + 0.5 * x2)", 350, "un", "shape x1"),
    ("expit(-1 + 1.6 * exp(-2 * x1**2) + 0.5 * x2)", 250, "nnn", "shape x1"),
    ("expit(0.7 * cos(1.5 * x1) + 0.6 * x2)", 300, "unn", "shape x1"),
    ("expit(-0.3 + 0.5 * total + 0.55 * x1 * x2)", 250, "nn", "interaction x1 x2"),
    ("expit(-1 + 0.3 * total + 0.4 * x2 * x3)", 600, "nnnnnn", "interaction x2 x3"),
    ("expit(-1 + 0.4 * total + 1.5 * x1 * x2)", 400, "bbn", "interaction x1 x2"),
    ("expit(-0.5 + 0.8 * x1 - 0.9 * x1 * x2 + 0.5 * x3)", 300, "nbnb", "interaction x1 x2"),
    ("expit(0.4 * total + 0.45 * x1 * x2)", 500, "cccc", "interaction x1 x2"),
    ("expit(-0.5 + 0.3 * x1 + 0.6 * x2 + 0.2 * x1 * x3)", 400, "ubun", "interaction x1 x3"),
    ("exp(-exp(-0.5 - 0.7 * total))", 1200, "nnnn", "link"),
    ("1 - exp(-exp(-0.8 + 0.6 * total))", 900, "uu", "link"),
    ("0.5 + arctan(1.3 * total) / pi", 700, "nnn", "link"),
    ("0.88 * expit(0.5 + 1.2 * total)", 500, "nnnb", "link"),
    ("0.05 + 0.9 * expit(1.4 * total)", 600, "nnnn", "link"),
    ("expit(0.9 * total) ** 3", 2500, "nnn", "link"),
]

_FUNCTIONS = vars(np) | {"expit": special.expit}


def draw(truth, n, laws, rng):
    """Return the covariates, and the true probabilities."""
    shared = rng.normal(size=n)
    samplers = {
        "n": lambda: rng.normal(size=n),
        "u": lambda: rng.uniform(-3, 3, n),
        "b": lambda: rng.integers(0, 2, n) * 1.0,
        "l": lambda: rng.lognormal(size=n),
        "e": lambda: rng.exponential(size=n),
        "c": lambda: (shared + rng.normal(size=n)) / 2**0.5,
    }
    x = pd.DataFrame({f"x{j}": samplers[law]() for j, law in enumerate(laws, 1)})
    return x, eval(truth, dict(_FUNCTIONS), {**x, "total": x.sum(axis=1)}).to_numpy()
