"""Rows of one trial take quicker sorts, which must treat ties as the general way does."""

import numpy as np
from pytest import approx
from sklearn.metrics import roc_auc_score

from logitgof import HosmerLemeshowTest, goodness_of_fit
from tests.models.cases import DATA

TIED = DATA.assign(z=DATA.z.round(1))


def test_the_auc_counts_a_tie_as_a_half(without_bootstrap):
    report = goodness_of_fit("y ~ z", TIED, aggregate=False)
    assert report.auc == approx(roc_auc_score(TIED.y, TIED.z))


def test_bins_are_closed_on_the_right():
    test = HosmerLemeshowTest.from_formula("y ~ z", TIED, aggregate=False, method="chi2")
    bins = np.searchsorted(np.quantile(TIED.z, np.arange(1, 10) / 10), TIED.z)
    observed, expected, n = (np.bincount(bins, each) for each in (TIED.y, test.fitted, None))
    assert test.statistic == approx(
        np.sum((observed - expected) ** 2 / expected / (1 - expected / n))
    )
