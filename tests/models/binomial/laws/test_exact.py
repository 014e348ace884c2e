import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import special

from logitgof import DevianceTest, InfeasibleTestError, PearsonTest
from tests.support import beetles, esophageal, mice, tail, with_intercept


def every_table(test, offset):
    n, X = test.trials, test.design
    tables = np.array(list(itertools.product(*(range(int(size) + 1) for size in n))))
    tables = tables[np.abs((tables - test.successes) @ X).max(axis=1) < 1e-9]
    seen = np.hstack([tables, n - tables])
    due = np.maximum(np.concatenate([n * test.fitted, n * (1 - test.fitted)]), 1e-300)
    terms = 2 * special.xlogy(seen, seen / due)
    if isinstance(test, PearsonTest):
        terms = (seen - due) ** 2 / due
    return terms.sum(axis=1), special.comb(n, tables).prod(axis=1) * np.exp(tables @ offset)


@pytest.mark.parametrize("kind", [DevianceTest, PearsonTest])
@pytest.mark.parametrize("seed", range(25))
def test_against_brute_force(kind, seed):
    rng = np.random.default_rng(seed)
    columns = [rng.integers(-3, 4, 6) * 0.15, np.arange(6) % 2]
    X = with_intercept(*columns[: 1 + seed % 2])[:, int(seed % 5 == 4) :]
    n, offset = rng.integers(3, 7, 6), rng.normal(size=6) * (seed % 3 == 0)
    test = kind.from_arrays(rng.binomial(n, 0.4), n, X, offset=offset)
    values, weights = every_table(test, offset)
    points = [test.statistic, *rng.choice(values, 3), values.max() + 1]
    assert test.sf(points, "exact") == approx([tail(values, weights, x) for x in points], rel=1e-8)
    significant = [x for x in np.unique(values) if tail(values, weights, x) <= 0.13]
    assert test.critical_value(0.13, "exact") == approx(min(significant, default=np.inf))


def test_pearsons_exact_pvalue_for_the_mice():
    assert mice(PearsonTest).result("exact").pvalue == approx(0.02088387, abs=5e-9)


def test_refusals_say_what_to_use():
    irregular = with_intercept(np.sqrt([1, 2, 3, 5, 7]))
    for test, cause in [
        (beetles(link="probit"), "logit link"),
        (DevianceTest.from_arrays([1, 2, 2, 4, 3], 6, irregular), "lattice"),
        (esophageal(), "budget"),
    ]:
        assert "exact" not in test.methods
        with pytest.raises(InfeasibleTestError, match=f"{cause}.*conditional"):
            test.result("exact")


def test_a_summary_does_not_enumerate():
    test = mice()
    test.summary()
    assert "exact" not in vars(test._subject)
