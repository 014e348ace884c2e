"""Predictions for several classes: size, power, time and memory; and cross-validated ones."""

import os
import tracemalloc
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, LeaveOneOut, cross_val_predict

from benchmarks.speed import seconds, show
from logitgof import GoodnessOfFit

TABLES = int(os.environ.get("SIZE_TABLES", 2000))
# Rows, classes, and the spread of the logits.
CASES = [
    (30, 3, 1.3),
    (30, 10, 1.3),
    (300, 6, 1.3),
    (300, 100, 2),
    (3000, 10, 3),
    (3000, 100, 1.3),
    (10**5, 3, 1.3),
]


def predicted(rng, rows, classes, spread=1.3, temperature=1.0):
    """Return outcomes, and predictions that a `temperature` would mend."""
    scores = rng.normal(0, spread, (rows, classes))
    outcomes = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
    return outcomes, special.softmax(scores * temperature, axis=1)


def report(outcomes, p):
    return GoodnessOfFit.from_predictions(outcomes, p, classes=range(p.shape[1]))


def sizes(rows, classes, spread):
    tables = TABLES if rows < 10**4 else TABLES // 4
    found = report(*predicted(np.random.default_rng(rows), rows, classes, spread))
    rate = 100 * found.calibration(tables, alpha=0.05, rng=1).iloc[0, 0]
    print(f"{rows} rows of {classes} classes: {rate:.1f}% of {tables}", flush=True)


def heated(temperature, seed):
    found = report(*predicted(np.random.default_rng(seed), 300, 6, 1.3, temperature))
    return (1, "temperature" in found.diagnosis) if found.pvalue <= 0.05 else (0, np.nan)


def cross_validated(slope, folds, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 2))
    y = rng.random(100) < special.expit(slope * X[:, 0])
    splits = LeaveOneOut() if folds == 100 else KFold(folds)
    p = cross_val_predict(LogisticRegression(), X, y, cv=splits, method="predict_proba")
    return GoodnessOfFit.from_predictions(y, p).pvalue <= 0.05


def speed():
    outcomes, p = predicted(np.random.default_rng(0), 50_000, 1000)
    peer = seconds(log_loss, outcomes, p, labels=range(1000), repeat=2)
    show(
        "50,000 rows of 1,000 classes",
        seconds(lambda: str(report(outcomes, p)), repeat=2),
        "log_loss",
        peer,
    )
    tracemalloc.start()
    str(report(outcomes, p))
    print(
        "its peak memory is "
        f"{tracemalloc.get_traced_memory()[1] / p.nbytes:.2f} of the input's, besides the input"
    )
    tracemalloc.stop()


def power():
    for temperature in 1.4, 1 / 1.4:
        found, named = np.nanmean(
            Parallel(-1)(delayed(heated)(temperature, seed) for seed in range(TABLES // 10)), axis=0
        )
        print(
            f"a temperature of {temperature:.2f} on 300 rows of 6 "
            f"classes: found {found:.2f}, named {named:.2f}"
        )


def cross_validation():
    for slope, folds in product([0, 2], [100, 10]):
        rate = np.mean(
            Parallel(-1)(delayed(cross_validated)(slope, folds, seed) for seed in range(200))
        )
        print(f"100 rows, slope {slope}, {folds} folds: {rate:.1%} of 200 rejected", flush=True)


def size():
    Parallel(-1)(delayed(sizes)(*case) for case in CASES)


def main():
    for part in speed, power, cross_validation, size:
        part()
