import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import DevianceTest, InputError
from logitgof.models import LINKS
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Scores, deviance, pearson, tail_slopes
from logitgof.models.binomial.replicates._draws import TableSampler
from logitgof.models.binomial.replicates._sampler import BinomialSampler
from logitgof.resampling._bootstrap import measured
from tests.support import array_glm, mice, with_intercept


def test_the_mice():
    result = mice().bootstrap(10**6, rng=1)
    assert result.pvalue == approx(0.054, abs=0.0015)
    assert result.critical_value(0.1) == approx(9.86, abs=0.04)
    assert mice().bootstrap(10**5, adjusted=True, rng=1).critical_value(0.1) == approx(
        3.93, abs=0.1
    )


def test_drawing_from_the_observed_proportions_gives_the_published_point():
    test = mice()
    result = test.bootstrap(10**5, probabilities=test.successes / test.trials, rng=1)
    assert result.critical_value(0.1) == approx(25.655, abs=0.25)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
@pytest.mark.parametrize("on_lattice", [True, False])
def test_batched_fits_match_statsmodels(link, on_lattice):
    rng, separated = np.random.default_rng(3), 0
    for size, slope in (5, 2.5), (9, 1.5), (12, 0.5):
        x = np.linspace(-1, 1, size) if on_lattice else rng.uniform(-1, 1, size)
        X, n = with_intercept(x, np.arange(size) % 3 == 0), rng.integers(2, 5, size) * 1.0
        truth = special.expit(slope * x)
        sampler = BinomialSampler(BinomialGlm(X, n, np.zeros(size), LINKS[link]), truth)
        values, count = measured(sampler, deviance, np.random.default_rng(1), 25)
        tables = TableSampler(n, truth).draw(np.random.default_rng(1), 25).T
        assert values == approx([array_glm(y, n, X, link).deviance for y in tables], abs=1e-6)
        separated += count
    assert separated > 10


def test_separated_replicates_are_kept_and_counted_once():
    # With a parameter for each pair of groups, a pair is separated when it is all 0 or all n.
    X = np.repeat(np.eye(2), 2, axis=0)
    result = DevianceTest.from_arrays([1, 0, 1, 1], 2, X).bootstrap(40_000, rng=0)
    share = 1 - (1 - 0.25**4 - 0.75**4) * (1 - 2 * 0.5**4)
    assert result.n_resamples == 40_000 and np.isfinite(result.null_distribution).all()
    assert result.n_separated / 40_000 == approx(share, abs=0.01)


def test_adjusted_replicates_have_their_own_factor():
    test = mice()
    plain, adjusted = (test.bootstrap(50, adjusted=flag, rng=4) for flag in (False, True))
    ratios = adjusted.null_distribution / plain.null_distribution
    assert adjusted.statistic == test.adjusted_statistic
    assert ratios.max() < 1 and ratios.std() > 0.05


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (7, 0.01), (443, 0.006), (900, 0.5), (10**9, 0.2)])
def test_draws_are_binomial(n, p):
    draws = TableSampler(np.array([n, 2.0]), np.array([p, 1.0])).draw(
        np.random.default_rng(0), 10**6
    )
    points = np.unique(np.quantile(draws[0], np.linspace(0, 1, 30), method="lower"))
    seen = np.searchsorted(np.sort(draws[0]), points, side="right") / 10**6
    assert seen == approx(stats.binom.cdf(points, n, p), abs=0.002)
    assert (draws[1] == 2).all()


@pytest.mark.parametrize("given", [[0.5] * 7, [0.5] * 7 + [1.5], [0.5] * 7 + [np.nan]])
def test_bad_probabilities(given):
    with pytest.raises(InputError, match="probabilities"):
        mice().bootstrap(10, probabilities=given)


def pearson_and_stukel(y, n, X):
    """Pearson's X², and the score statistic for the two tails, from a statsmodels fit."""
    fit = array_glm(y, n, X, "logit")
    eta, p = X @ fit.params, special.expit(X @ fit.params)
    wider = np.column_stack([X, np.maximum(eta, 0) ** 2, np.minimum(eta, 0) ** 2])
    score, variance = wider.T @ (y - n * p), n * p * (1 - p)
    information = (wider.T * variance) @ wider
    return np.sum((y - n * p) ** 2 / variance), score @ np.linalg.pinv(information) @ score


@pytest.mark.parametrize(("most_trials", "intercept"), [(1, 0), (6, 0), (6, -2.5)])
def test_statistics_of_many_tables_match_statsmodels(most_trials, intercept):
    # With the low intercept, some tables have no positive predictor.
    rng = np.random.default_rng(5)
    X, n = with_intercept(*rng.normal(size=(2, 120))), rng.integers(most_trials, size=120) + 1.0
    truth = special.expit(X @ [intercept, 0.7, -0.4])
    sampler = BinomialSampler(BinomialGlm(X, n, np.zeros(120), LINKS["logit"]), truth)

    def both(fits):
        return pearson(fits), np.nansum(Scores(fits, tail_slopes(fits)).z ** 2, axis=0)

    values, _ = measured(sampler, both, np.random.default_rng(1), 12, shape=(2,))
    tables = TableSampler(n, truth).draw(np.random.default_rng(1), 12).T
    assert approx(np.array([pearson_and_stukel(y, n, X) for y in tables]), rel=1e-5) == values.T
