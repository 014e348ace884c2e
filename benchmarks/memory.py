"""The peak resident memory of a fresh process for each job."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import statsmodels.api as sm
from scipy.special import expit

from benchmarks import categories, clusters
from benchmarks.problems import TEN_CELLS, fitted, samples, simulated
from logitgof import (
    DevianceTest,
    GoodnessOfFit,
    KruskalWallisTest,
    MultinomialTest,
    goodness_of_fit,
)


def million_rows():
    y, _, design = simulated(10**6, 1, 5)
    return sm.Logit(y, design).fit(disp=False)


def million_predictions():
    y, _, design = simulated(10**6, 1)
    return GoodnessOfFit.from_predictions(y, expit(1.05 * design[:, 1])).summary()


JOBS = {
    "the statsmodels fit of the mice (peer)": lambda: fitted("aaf_mice"),
    "bootstrap, 1e5 replicates": lambda: DevianceTest(fitted("aaf_mice")).bootstrap(10**5),
    "bootstrap, 1e7 replicates (80 MB result)": lambda: DevianceTest(fitted("aaf_mice")).bootstrap(
        10**7
    ),
    "summary, 1e5 groups": lambda: DevianceTest.from_arrays(*simulated(10**5, 10)).summary(),
    "summary, 1e9 trials a group": lambda: DevianceTest.from_arrays(*simulated(8, 10**9)).summary(),
    "exact multinomial, 10 cells": lambda: MultinomialTest(TEN_CELLS, divergence=0, method="exact"),
    "exact Kruskal-Wallis (15, 15, 15)": lambda: KruskalWallisTest(
        *samples(15, 15, 15), method="exact"
    ),
    "the statsmodels fit of 1e6 rows x 5 (peer)": million_rows,
    "that fit and goodness_of_fit": lambda: goodness_of_fit(million_rows()).summary(),
    "the report on 1e6 predictions": million_predictions,
    "a report on 1e6 rows in 1e5 clusters": lambda: clusters.million_rows(cluster="c")(),
    "an OrderedModel fit of 1e5 rows x 10 (peer)": lambda: categories.large_fit()(),
    "that fit and its report": lambda: goodness_of_fit(categories.large_fit()()).summary(),
}


def peak_megabytes(name):
    JOBS[name]()
    # Unlike getrusage, this figure does not inherit the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main():
    if sys.platform != "linux":
        print("Memory is measured on Linux only.")
        return
    peer = None
    for name in JOBS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            peak = pool.submit(peak_megabytes, name).result()
        peer = peak if "(peer)" in name else peer
        print(f"{name:46}{peak:6.0f} MB {peak / peer:6.2f} of the peer", flush=True)
