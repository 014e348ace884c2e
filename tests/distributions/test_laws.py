import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

from logitgof.distributions._continuous import ChiSquareSeries, PearsonIII
from logitgof.distributions._lattice import integer_multiples
from logitgof.distributions._special import binomial_log_pmf, chi_square_log_sf
from logitgof.distributions._weighted_chi_square import WeightedChiSquare


@pytest.mark.parametrize("skewness", [-1.2, 0, 1e-3, 0.8, 4])
def test_pearson_iii_matches_scipy(skewness):
    law, peer = PearsonIII(5.0, 4.0, 8 * skewness), stats.pearson3(skewness, 5, 2)
    points = np.array([-1, 3, 5, 7.5])
    assert law.sf(points) == approx(peer.sf(points))
    assert law.sf(np.asarray(law.isf(0.05))) == approx(0.05)


def test_pearson_iii_has_a_tail_beyond_its_upper_end():
    tails = PearsonIII(0.0, 1.0, -1.0).sf(np.linspace(0, 8, 400))
    assert (np.diff(tails) <= 0).all() and tails[-1] == approx(stats.norm.sf(8), rel=1e-9, abs=0)


def test_a_series_is_a_sum_of_chi_square_tails():
    weights, points = (0.3, -0.5, 0.1, 0.1), np.array([0, 0.5, 4, 30])
    wanted = stats.chi2.sf(points, 3) + sum(
        w * stats.chi2.sf(points, 3 + 2 * j) for j, w in enumerate(weights)
    )
    assert ChiSquareSeries(3, weights).sf(points) == approx(wanted)


@pytest.mark.parametrize(
    ("p", "power"), [([0.2, 0.4, 0.4], 1), ([0.01, 0.09, 0.9], -0.5), ([0.1, 0.2, 0.7], 3)]
)
@pytest.mark.parametrize("x", [1e-4, 0.5, 2, 10, 300])
def test_weighted_chi_square_against_its_eigenvalues(p, power, x):
    p = np.array(p)
    d = p**power / np.mean(p**power)
    weights = np.sort(np.linalg.eigvals(np.diag(d) - np.outer(d, p)).real)[1:]

    def given_angle(angle):
        return np.exp(-x / 2 / (weights @ [np.sin(angle) ** 2, np.cos(angle) ** 2]))

    wanted = integrate.quad(given_angle, 0, np.pi / 2, epsabs=0, epsrel=1e-11)[0] * 2 / np.pi
    assert WeightedChiSquare(d, p).sf(np.asarray(x)) == approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("n", [5.0, 300.0, 1e9])
def test_binomial_probabilities_keep_their_digits(n):
    counts = np.unique(stats.binom.ppf([0.001, 0.3, 0.9], n, 0.3))
    found = np.exp(
        binomial_log_pmf(counts, np.asarray(n), np.asarray(0.3 * n), np.asarray(0.7 * n))
    )
    assert found == approx(stats.binom.pmf(counts, n, 0.3), rel=1e-9)


def test_lattices():
    assert integer_multiples(np.array([0.3, 0.35, 0.45, 1.5]), 100, origin=0.3).tolist() == [
        0,
        1,
        3,
        24,
    ]
    assert integer_multiples(np.sqrt([1.0, 2, 3]), 10_000) is None


@pytest.mark.parametrize("df", [*range(1, 8), 2.5])
def test_the_log_tail_of_chi_square(df):
    points = np.array([0, 1e-3, 0.7, 5, 40, 900])
    assert chi_square_log_sf(df, points) == approx(stats.chi2.logsf(points, df), abs=1e-12)
    half = 5000.0  # The tail underflows here, so integrate the density over exp(-half).
    scaled = integrate.quad(lambda t: (half + t) ** (df / 2 - 1) * np.exp(-t), 0, np.inf)[0]
    wanted = np.log(scaled) - half - special.gammaln(df / 2)
    assert chi_square_log_sf(df, np.array([2 * half])) == approx([wanted], abs=1e-5)
