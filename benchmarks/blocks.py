"""Permutation within blocks: the exact test beside coin's, and the level past the budget."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed import seconds, show
from logitgof import PermutationTest

DRAWS = 40_000


def experiment(blocks, sizes, draw):
    g = np.tile(np.repeat(np.arange(len(sizes)), sizes), blocks)
    y = draw(np.random.default_rng(0), len(g))
    return pd.DataFrame({"y": y, "g": g, "block": np.arange(len(g)) // sum(sizes)})


def _rounded(rng, rows):
    return rng.integers(100, size=rows)


def _skewed(rng, rows):
    return rng.lognormal(size=rows)


def _doses(rng, rows):
    return np.resize([0, 1, 3, 10], rows)[rng.permutation(rows)]


EXACT = {
    "20 pairs": experiment(20, [1, 1], _rounded),
    "200 pairs": experiment(200, [1, 1], _rounded),
    "6 blocks of 10 and 10": experiment(6, [10, 10], _rounded),
    "a trend: 8 tumours in 200 mice of each sex": experiment(2, [192, 8], _doses),
    "a trend: 60 in 400": experiment(2, [340, 60], _doses),
}
APPROXIMATE = {
    "30 pairs": experiment(30, [1, 1], _skewed),
    "8 blocks of 2 and 6": experiment(8, [2, 6], _skewed),
    "3 blocks of 10 events in 200": experiment(3, [190, 10], _skewed),
    "4 blocks of 8 treatments": experiment(4, [1] * 8, _skewed),
    "12 blocks of 4 treatments": experiment(12, [1] * 4, _skewed),
}


def beside_coin():
    def pvalue(data):
        return PermutationTest.from_formula("y ~ g | block", data, method="exact").pvalue

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{place}.csv") for place in range(len(EXACT))]
        for path, data in zip(paths, EXACT.values(), strict=True):
            data.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *paths]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for (name, data), line in zip(EXACT.items(), lines.splitlines(), strict=True):
        their_seconds, their_pvalue = map(float, line.split())
        peer = f"coin; p differs by {abs(pvalue(data) - their_pvalue):.0e}"
        show(name, seconds(pvalue, data), peer, their_seconds)


def levels():
    for name, data in APPROXIMATE.items():
        for alternative in ["two-sided", "greater"][: 1 + (data.g.max() == 1)]:
            test = PermutationTest.from_formula("y ~ g | block", data, alternative=alternative)
            draws = test.simulate(DRAWS, rng=0).null_distribution
            shares = [100 * np.mean(draws >= test.critical_value(level)) for level in (0.05, 0.01)]
            print(f"{name:32}{alternative:11}{test.method:7}{shares[0]:5.1f}{shares[1]:5.1f}")


def main():
    beside_coin()
    levels()
