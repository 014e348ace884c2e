import contextlib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from logitgof import DevianceTest, DiscriminantTest, KruskalWallisTest, MultinomialTest
from logitgof.distributions._continuous import PearsonIII
from tests.support import mice, with_intercept

VALUES = np.random.default_rng(0).normal(size=140_000)
LARGE = {
    "permutation": lambda: KruskalWallisTest(*np.split(VALUES, 2)),
    "multinomial": lambda: MultinomialTest(np.round(3 + np.abs(VALUES))),
    "regression": lambda: DevianceTest.from_arrays(1 + (VALUES > 0), 4, with_intercept(VALUES**2)),
    "discriminant": lambda: DiscriminantTest(*np.split(VALUES, 2)),
}


@pytest.mark.parametrize("family", LARGE)
def test_workers_take_large_arrays(family):
    test = LARGE[family]()
    alone, shared = (test.simulate(8, rng=0, n_jobs=jobs).null_distribution for jobs in (1, 2))
    assert shared == approx(alone)


def test_a_stream_without_isatty():
    with contextlib.redirect_stderr(SimpleNamespace(write=len, flush=lambda: None)):
        assert mice().simulate(10, rng=0).n_resamples == 10


def test_intervals_for_rare_events_in_huge_groups():
    test = DevianceTest.from_arrays([1000, 1010, 990], 10**9, with_intercept([0, 1, 2]))
    bar = test.plot_fit().containers[0][2][0].get_segments()[0][:, 1]
    assert bar * 10**9 == approx(stats.chi2.ppf([0.025, 0.975], [2000, 2002]) / 2, rel=1e-6)


def test_a_nearly_symmetric_curve_has_the_normal_tail():
    z = np.linspace(3, 7, 41)
    assert PearsonIII(0.0, 1.0, -2e-5).sf(z) == approx(stats.norm.sf(z), rel=0.005, abs=0)


def test_latex_spells_out_symbols():
    text = MultinomialTest(pd.Series({"β ≥ 1": 3, "été": 4})).summary().as_latex()
    assert r"\beta" in text and r"\geq" in text and not {"β", "≥"} & set(text)
