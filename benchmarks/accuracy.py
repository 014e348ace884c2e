"""How close each method comes to its nominal level, or to an exact value."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.problems import MODELS, fitted, simulated
from logitgof import (
    ApproximationWarning,
    DevianceTest,
    MultinomialTest,
    PermutationTest,
    datasets,
)

REPLICATES = 20_000


def rates(test):
    return 100 * test.calibration(REPLICATES, alpha=0.05, rng=1)[0.05]


def deviance():
    tests = {name: DevianceTest(fitted(name)) for name in MODELS}
    for link in "probit", "cloglog", "loglog", "cauchit":
        data = datasets.load("beetles")
        tests[f"beetles, {link}"] = DevianceTest.from_formula(MODELS["beetles"], data, link=link)
    for groups, trials in (8, 5), (300, 3):
        tests[f"{groups} groups of {trials}"] = DevianceTest.from_arrays(*simulated(groups, trials))
    pairs = np.column_stack([np.repeat(np.eye(20), 2, axis=0), np.tile([0, 1], 20)])
    counts = np.random.default_rng(1).binomial(3, 0.35, 40)
    tests["20 strata of two groups of 3"] = DevianceTest.from_arrays(counts, 3, pairs)
    return pd.DataFrame({name: rates(test) for name, test in tests.items()}).T.round(1)


def sparse_multinomial():
    p = 1 / np.arange(1, 201)
    counts, rows = np.random.default_rng(1).multinomial(100, p / p.sum()), {}
    for divergence in "pearson", "likelihood-ratio":
        test = MultinomialTest(counts, p, divergence=divergence)
        draws = test.simulate(REPLICATES, rng=1).null_distribution
        rows[divergence] = {
            name: 100 * np.mean(draws >= test.critical_value(0.05, name))
            for name in ("chi2", "conditional")
        }
    return pd.DataFrame(rows).T.round(1)


def permutation_rule():
    rng, rows = np.random.default_rng(1), []
    kinds = [
        rng.permutation,
        lambda n: np.round(6 * rng.normal(size=n)),
        lambda n: np.round(4 * rng.lognormal(size=n)),
        lambda n: rng.choice(5, n, p=[0.4, 0.25, 0.2, 0.1, 0.05]),
    ]
    for case in range(400):
        count = rng.choice([2, 3, 3, 4])
        sizes = rng.integers(3, {2: 61, 3: 15, 4: 7}[count], count)
        test = PermutationTest(*np.split(kinds[case % 4](sizes.sum()), np.cumsum(sizes)[:-1]))
        for alpha in (0.1, 0.05, 0.01) if test.method == "exact" and test.nobs >= 16 else ():
            if np.isfinite(point := test.critical_value(alpha)):
                rows.append(
                    {"alpha": alpha} | {name: test.sf(point, name) for name in test.methods}
                )
    tails = pd.DataFrame(rows).set_index("alpha")
    exact = tails.pop("exact")
    gap = np.abs(np.log(tails.edgeworth / tails.beta))
    for ratio in 1.1, 1.25, 1.5:
        tails[f"series within {ratio}"] = tails.edgeworth.where(gap < np.log(ratio), tails.beta)
    errors = (tails.div(exact.to_numpy(), axis=0) - 1).abs()
    return (100 * errors.groupby("alpha").median()).round(1)


def main():
    print(f"Rejections in percent at a nominal 5%, from {REPLICATES:,} replicates.")
    warnings.simplefilter("ignore", ApproximationWarning)
    parts = {
        "Deviance": deviance,
        "Multinomial, 200 cells, 100 observations": sparse_multinomial,
        "Permutation tails: median error in percent of the exact one": permutation_rule,
    }
    for title, part in parts.items():
        print(f"\n{title}\n{part().to_string(na_rep='')}", flush=True)
