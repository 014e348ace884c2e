"""The general form against the printed coefficients of each paper."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from logitgof import MultinomialTest
from tests.counts.test_pvalues import by_definition, every_table
from tests.support import ignoring

HYPOTHESES = [np.array(p) for p in ([0.3, 0.7], [0.2, 0.3, 0.5], [0.1, 0.15, 0.2, 0.25, 0.3])]


def expansion(p, divergence, order=1):
    return MultinomialTest(
        np.full(len(p), 4), p, divergence=divergence, order=order
    )._subject.expansion


@pytest.mark.parametrize("p", HYPOTHESES)
def test_siotani_and_fujikoshi(p):
    k, S = len(p), np.sum(1 / p)
    ratio, tukey = expansion(p, "likelihood-ratio"), expansion(p, "freeman-tukey")
    assert ratio.g == approx([(1 - S) / 12, (S - 1) / 12, 0, 0])  # (4.8)
    assert tukey.g == approx(  # (5.4)
        [
            (1 - S) / 12,
            (-(k**2) + 4 * k - 3) / 32,
            (2 * k**2 - 2 * k - 1 + S) / 32,
            (-3 * k**2 - 6 * k + 4 + 5 * S) / 96,
        ]
    )
    assert tukey.volume_term == approx(-3 * (k - 1) * (3 * k - 1) / 32)  # (5.8)
    assert 72 * ratio.volume_term == approx(-9 * k**2 + 18 * k - 6 - 3 * S)  # (4.12), corrected


@pytest.mark.parametrize("p", HYPOTHESES)
def test_sekiya_order_one(p):
    k, S, terms = len(p), np.sum(1 / p), expansion(p, "jensen")
    printed = [
        8 * (1 - S),
        3 * (S - k**2 + 2 * k - 2),
        6 * (k**2 - 1),
        5 * S - 3 * k**2 - 6 * k + 4,
    ]
    assert 96 * np.array(terms.g) == approx(printed)
    assert 32 * terms.volume_term == approx(S - 9 * k**2 + 10 * k - 2)
    assert terms.v == approx((11 * S - k**2 - 10 * k) / 4)
    assert terms.m == approx((3 * S - 2 * k - 1) / 8)  # Corrected.


@pytest.mark.parametrize("k", [3, 4, 7])
@pytest.mark.parametrize("a", [0.5, 1.5, 2, 3])
def test_sekiya_any_order(k, a):
    terms = expansion(np.ones(k), "jensen", a)
    c1 = -(k**2) * (a**2 - 11 * a + 10) - 2 * k * (2 * a**2 - a - 2) + 5 * a**2 - 13 * a + 6
    c2 = (
        -(k**2) * (5 * a**2 - 5 * a - 2)
        + 2 * k * (11 * a**2 - 25 * a + 14)
        - (17 * a**2 - 45 * a + 30)
    )
    c3 = 2 * (k - 1) * (k - 2) * (9 * a**2 - 24 * a + 16)
    assert 96 * np.array(terms.g) == approx([8 * (1 - k**2), 3 * c1, 3 * c2, c3])
    assert 16 * terms.m == approx((k - 1) * (a - 2) * (k * (7 * a - 13) - 7 * a + 5))
    assert 2 * terms.v == approx(
        (k - 1) * (5 * k * (a - 2) * (2 * a - 3) - 13 * a**2 + 35 * a - 22)
    )
    assert 32 * terms.volume_term == approx((k - 1) * (a - 2) * (a * (-k - 5) + 9 * k + 3))


def test_misprint_in_the_volume_of_the_likelihood_ratio_region():
    p, n, c = HYPOTHESES[1], 10_000, 4.0

    def radius(angle):
        step = np.array([np.cos(angle), np.sin(angle), -np.cos(angle) - np.sin(angle)])
        return optimize.brentq(
            lambda r: by_definition((n * p + r * step)[None], p, 0)[0] - c, 0, 500
        )

    area = np.pi * np.mean([radius(angle) ** 2 for angle in np.arange(64) * np.pi / 32])
    measured = (area / (n * np.pi * c * np.sqrt(p.prod())) - 1) * 72 * 4 * n / c
    printed = -9 * 9 + 15 * 3 - 6 - 3 * np.sum(1 / p)
    assert (measured, printed) == approx((-64, -73), abs=0.05)
    assert 72 * expansion(p, 0).volume_term == approx(measured, abs=0.05)


def test_misprint_in_the_mean_of_the_jensen_difference():
    p, tables = np.array([0.2, 0.4, 0.4]), every_table(800, 3)
    measured = 800 * (
        stats.multinomial.pmf(tables, 800, p) @ by_definition(tables, p, "jensen") - 2
    )
    assert expansion(p, "jensen").m == approx(measured, abs=0.02)
    assert abs((3 * np.sum(1 / p) - 2 * 3 + 1) / 8 - measured) > 0.2


def test_misprint_in_the_lattice_terms_constant():
    # Without π in (2πn)^r the term would be π times as large for three cells.
    test, points = MultinomialTest([30, 30, 30], divergence="freeman-tukey"), np.linspace(1, 7, 40)
    exact, smooth, lattice = (test.sf(points, name) for name in ("exact", "edgeworth", "lattice"))
    printed = smooth + np.pi * (lattice - smooth)
    assert np.abs(lattice - exact).max() < np.abs(smooth - exact).max() / 10
    assert np.abs(printed - exact).max() > np.abs(smooth - exact).max()


@pytest.mark.parametrize("order", [0.5, 2, 3])
def test_the_weighted_limit_uses_the_multinomial_covariance(order):
    p = np.array([0.05, 0.15, 0.3, 0.5])
    test = MultinomialTest((10**6 * p).round(), p, divergence="jensen", order=order)
    points = np.quantile(test.simulate(100_000, rng=0).null_distribution, [0.1, 0.5, 0.95])
    assert test.sf(points, "chi2") == approx([0.9, 0.5, 0.05], abs=0.005)
    assert "edgeworth" not in test.methods


def test_order_two_with_equal_probabilities_is_pearson_rescaled():
    jensen = MultinomialTest([9, 2, 5, 4], divergence="jensen", order=2)
    pearson = MultinomialTest([9, 2, 5, 4])
    assert jensen.statistic == approx(pearson.statistic / 2)
    assert jensen.to_frame().pvalue.to_dict() == approx(pearson.to_frame().pvalue.to_dict())


def test_a_series_that_leaves_the_unit_interval_gives_nan():
    test = MultinomialTest([0, 0, 0, 0, 8])
    with ignoring():
        assert np.isnan(test.sf(np.linspace(0.1, 60, 200), "lattice")).any()
