import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import ApproximationWarning, InfeasibleTestError, MultinomialTest
from tests.support import ignoring, reference, tail

BENFORD = np.log10(1 + 1 / np.arange(1, 10))
PEAS = [315, 108, 101, 32], [9, 3, 3, 1]


def every_table(n, k):
    bars = np.array(list(itertools.combinations(range(n + k - 1), k - 1)))
    return np.diff(bars, prepend=-1, append=n + k - 1) - 1


def by_definition(tables, p, divergence, order=1):
    n = tables[0].sum()
    if divergence == "probability":
        at_expected = special.gammaln(n + 1) + np.sum(
            n * p * np.log(p) - special.gammaln(n * p + 1)
        )
        return -2 * (stats.multinomial.logpmf(tables, n, p) - at_expected)
    if divergence == "jensen":

        def entropy(q):
            terms = special.entr(q) if order == 1 else (q - q**order) / (order - 1)
            return terms.sum(axis=-1)

        return 8 * n * (entropy((tables / n + p) / 2) - (entropy(tables / n) + entropy(p)) / 2)
    with np.errstate(divide="ignore"):
        if divergence in (0, -1):
            pair = (tables, n * p) if divergence == 0 else (n * p, tables)
            return 2 * special.rel_entr(*pair).sum(axis=1)
        terms = tables ** (divergence + 1.0) / (n * p) ** divergence - tables
    return 2 * terms.sum(axis=1) / (divergence * (divergence + 1))


@pytest.mark.parametrize("case", reference("multinomial.json"), ids=lambda c: c["divergence"])
def test_reference_values(case):
    test = MultinomialTest(case["observed"], case["probabilities"], divergence=case["divergence"])
    assert (test.statistic, test.method) == (approx(case["statistic"], rel=1e-6), "exact")
    assert test.to_frame().pvalue.to_dict() == approx(case["pvalues"], rel=1e-6)


@pytest.mark.parametrize(
    ("counts", "ratios", "divergence", "pvalue"),
    [
        (*PEAS, "likelihood-ratio", 0.926132142677),
        (*PEAS, "pearson", 0.927191472520),
        (*PEAS, "probability", 0.938222024615),
        ([28, 12, 22, 25, 13, 20], None, 0, 0.0594180593659),
        ([18, 6, 12, 15, 7, 10, 19, 13], [1, 1, 2, 2, 1, 1, 2, 2], 0, 0.0935140348333),
        ([21, 8, 5, 7, 2, 3, 1, 2, 6], BENFORD, 0, 0.319923796953),
        ([9, 2, 4, 8, 3, 5, 10, 1, 4, 4], None, 0, 0.0736187104774),
    ],
)
def test_values_from_rs_exactmultinom(counts, ratios, divergence, pvalue):
    test = MultinomialTest(counts, ratios, divergence=divergence)
    assert (test.method, test.pvalue) == ("exact", approx(pvalue, rel=1e-8))


@pytest.mark.parametrize("power", [-2.5, -2, -1, -0.5, 0, 2 / 3, 1, 3])
@pytest.mark.parametrize("ddof", [0, 1])
def test_agreement_with_scipy(power, ddof):
    counts, expected = [16, 3, 9, 22], [10, 5, 15, 20]
    test = MultinomialTest(counts, expected=expected, divergence=power, ddof=ddof)
    with ignoring():
        found = tuple(test.result("chi2"))
    assert found == approx(tuple(stats.power_divergence(counts, expected, ddof, lambda_=power)))


@pytest.mark.parametrize("pole", [0, -1])
def test_powers_next_to_a_pole(pole):
    near, at = (MultinomialTest([16, 3, 9], divergence=pole + gap) for gap in (1e-13, 0))
    assert near.statistic == approx(at.statistic, rel=1e-11)


@pytest.mark.parametrize(
    ("divergence", "order"),
    [
        *((power, 1) for power in (1, 0, -0.5, -1, -2, 2.5, "probability")),
        *(("jensen", a) for a in (0.4, 1, 2, 5)),
    ],
)
@pytest.mark.parametrize("seed", range(6))
def test_exact_against_brute_force(divergence, order, seed):
    rng, k = np.random.default_rng(seed), 2 + seed % 4
    p = rng.dirichlet(np.full(k, 2)) if seed % 3 == 0 else rng.integers(1, 3, k) * 1.0
    n, p = rng.integers(3, 15), p / p.sum()
    tables = every_table(n, k)
    values = by_definition(tables, p, divergence, order)
    weights = stats.multinomial.pmf(tables, n, p)

    def exact(x):
        return weights[np.isinf(values)].sum() if x == np.inf else tail(values, weights, x)

    for i in rng.choice(len(tables), 4):
        test = MultinomialTest(tables[i], p, divergence=divergence, order=order)
        assert test.statistic == approx(values[i], abs=1e-10)
        assert (test.method, test.pvalue) == ("exact", approx(exact(values[i]), rel=1e-9))
    significant = [x for x in np.unique(values) if exact(x) <= 0.07]
    assert test.critical_value(0.07) == approx(min(significant, default=np.inf))


def test_the_far_tail_keeps_its_digits():
    assert MultinomialTest([50, 0]).pvalue == approx(2.0**-49, rel=1e-12, abs=0)
    assert MultinomialTest([0, 0, 40, 0, 0]).pvalue == approx(5.0**-39, rel=1e-12, abs=0)
    p, tables = np.array([0.1, 0.3, 0.6]), every_table(60, 3)
    test = MultinomialTest([33, 12, 15], p, divergence=0)
    wanted = tail(by_definition(tables, p, 0), stats.multinomial.pmf(tables, 60, p), test.statistic)
    assert wanted < 1e-15 and test.pvalue == approx(wanted, rel=1e-10, abs=0)


def test_an_empty_cell():
    finite = MultinomialTest([5, 0, 7], divergence="freeman-tukey")
    assert finite.statistic == approx(4 * np.sum((np.sqrt([5, 0, 7]) - 2) ** 2))
    infinite = MultinomialTest([5, 0, 7], divergence=-1)
    assert (infinite.statistic, infinite.pvalue) == (np.inf, approx(3 * (2 / 3) ** 12 - 3 / 3**12))
    assert infinite.simulate(50_000, rng=0).pvalue == approx(infinite.pvalue, abs=0.003)
    assert "conditional" not in infinite.methods
    with pytest.warns(ApproximationWarning, match="infinite"):
        assert np.isnan(infinite.result("chi2").pvalue)


@pytest.mark.parametrize("divergence", ["pearson", "likelihood-ratio"])
@pytest.mark.parametrize(("k", "n"), [(200, 100), (3000, 1000)])
def test_many_sparse_cells_hold_their_level(divergence, k, n):
    p = 1 / np.arange(1, k + 1)
    counts = np.random.default_rng(0).multinomial(n, p / p.sum())
    test = MultinomialTest(counts, p, divergence=divergence)
    draws = test.simulate(8000, rng=0).null_distribution
    assert test.method == "conditional" and not test.to_frame().reliable["chi2"]
    assert np.mean(draws >= test.critical_value(0.05)) == approx(0.05, abs=0.008)


def test_one_very_rare_cell_does_not_distort_the_conditional_pvalue():
    p = np.append(np.linspace(1, 2, 60), 1e-5)
    counts = np.random.default_rng(3).multinomial(600, p / p.sum())
    test = MultinomialTest(counts, p, method="conditional")
    draws = test.simulate(40_000, rng=0)
    assert test.pvalue == approx(draws.pvalue, abs=0.015)
    assert test.critical_value(0.05) == approx(draws.critical_value(0.05), rel=0.02)


def test_estimated_parameters_leave_only_chi_square():
    test = MultinomialTest([30, 50, 20], [0.3025, 0.495, 0.2025], ddof=1)
    assert (test.methods, test.df) == (("chi2",), 1)
    with pytest.raises(InfeasibleTestError, match="ddof"):
        test.simulate()
    with pytest.raises(InfeasibleTestError, match="no degrees of freedom"):
        MultinomialTest([30, 50, 20], ddof=2)


def test_exact_refuses_past_its_budget():
    with pytest.raises(InfeasibleTestError, match=r"budget.*simulate"):
        MultinomialTest(np.arange(100, 140), np.arange(90, 130) ** 1.5, method="exact")


def test_chi_square_is_flagged_where_an_empty_cell_would_be_infinite():
    test = MultinomialTest(np.tile([5, 7, 9], 100), divergence=-1)
    assert test.simulate(500, rng=0).pvalue > 0.2
    with pytest.warns(ApproximationWarning, match="empty cell"):
        test.result("chi2")


def test_the_exact_critical_value_of_a_nearly_empty_table():
    # Five observations in 300 cells all fall apart 96.7% of the time.
    test = MultinomialTest([1] * 5 + [0] * 295, divergence=0)
    assert test.critical_value(0.05) == approx(test.statistic + 4 * np.log(2))


def test_a_sparse_table_with_estimated_parameters_is_told_to_pool_cells():
    with ignoring():
        test = MultinomialTest([3, 0, 1, 0, 2], ddof=1, method="chi2")
    assert "Pool small cells." in " ".join(test.summary().as_text().split())
