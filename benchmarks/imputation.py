"""The verdict's level and power on imputed copies, beside that of the complete cases."""

import numpy as np
import pandas as pd
from scipy import special
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.imputation.mice import MICEData

from benchmarks.levels import DATA_SETS, repeated
from benchmarks.validation import seconds
from logitgof import goodness_of_fit

FORMULA = "y ~ a + b + c"
# The imputer, the share missing, the incomplete covariates, the law of b and c, and any curve.
CASES = [
    ("matching", 0.1, "b", "normal", None),
    ("matching", 0.3, "b", "skewed", None),
    ("matching", 0.3, "bc", "normal", None),
    ("matching", 0.4, "b", "normal", None),
    ("matching", 0.5, "b", "normal", None),
    ("matching", 0.3, "bc", "binary", None),
    ("draws", 0.1, "bc", "skewed", None),
    ("draws", 0.3, "b", "normal", None),
    ("draws", 0.5, "bc", "normal", None),
    ("draws", 0.3, "b", "skewed", None),
    ("matching", 0.3, "b", "normal", "a"),
    ("matching", 0.3, "b", "normal", "b"),
]


def drawn(rng, share, incomplete, law, curved, rows=600):
    a = rng.normal(size=rows)
    others = 0.4 * a + 0.9 * rng.normal(size=(2, rows))
    b, c = {"normal": others, "skewed": np.exp(0.6 * others), "binary": 1.0 * (others > 0)}[law]
    data = pd.DataFrame({"a": a, "b": b, "c": c})
    eta = (
        0.5 * a
        + 0.6 * (b - b.mean())
        - 0.4 * (c - c.mean())
        + (0.3 * data[curved] ** 2 if curved else 0)
    )
    data["y"] = rng.binomial(1, special.expit(eta - 0.5))
    for name in incomplete:  # Missing at random, given a.
        data[name] = data[name].mask(
            rng.random(rows) < special.expit(special.logit(share) + 0.5 * a)
        )
    return data


def imputed(rng, data, imputer, count=5):
    if imputer == "draws":
        each = (
            IterativeImputer(sample_posterior=True, max_iter=4, random_state=seed)
            for seed in rng.integers(2**31, size=count)
        )
        return [pd.DataFrame(one.fit_transform(data), columns=data.columns) for one in each]
    chain = MICEData(data, rng=rng)
    chain.update_all(2)
    return [chain.update_all(1) or chain.data.copy() for _ in range(count)]


def trial(rng, imputer, *design):
    data = drawn(rng, *design)
    copies = imputed(rng, data, imputer)
    return {
        name: goodness_of_fit(FORMULA, one).pvalue <= 0.05
        for name, one in (("imputed", copies), ("complete", data))
    }


def main():
    for case in CASES:
        found = repeated(trial, *case, count=DATA_SETS // (4 if case[-1] else 1))
        print(f"{case!s:48}{(100 * found.mean()).round(1).to_dict()} of {len(found)}", flush=True)
    rng = np.random.default_rng(0)
    copies = imputed(rng, drawn(rng, 0.3, "b", "normal", None), "matching", 20)
    ratio = seconds(lambda: str(goodness_of_fit(FORMULA, copies))) / seconds(
        lambda: str(goodness_of_fit(FORMULA, copies[0]))
    )
    print(f"twenty copies: {ratio:.1f} reports")
