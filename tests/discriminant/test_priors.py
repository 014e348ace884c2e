import numpy as np
import pytest
from pytest import approx
from scipy import special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from logitgof import DiscriminantTest, InputError
from tests.support import ignoring

PRIORS = {"well": 0.8, "ill": 0.2}
GAP = np.array([2.0, 0, 0])


def trained(rng, sizes=(30, 50)):
    groups = rng.normal(size=(sizes[0], 3)) + GAP, rng.normal(size=(sizes[1], 3))
    return DiscriminantTest(*groups, labels=("ill", "well"), priors=PRIORS), groups


def test_the_rates_are_those_of_the_simulated_rule():
    """On average each estimate is near the error that the fitted rules really have."""
    rng, actual, estimates = np.random.default_rng(0), [], []
    for _ in range(600):
        test, _ = trained(rng)
        intercept, *slopes = test.params
        z = (test.cutoff - intercept - np.array([GAP @ slopes, 0])) / np.linalg.norm(slopes)
        actual.append(special.ndtr(z * [1, -1]))
        estimates.append([test._estimate(name).rates for name in ("mclachlan", "leave-one-out")])
    law = type(test.distribution)(2, 3, (30, 50))
    assert test.cutoff == approx(np.log(4))
    assert law.error_rates(cutoff=test.cutoff).to_numpy() == approx(np.mean(actual, 0), abs=0.006)
    assert np.mean(estimates, axis=0) == approx(np.tile(np.mean(actual, 0), (2, 1)), abs=0.007)
    for name in "exact", "second-order":
        with ignoring():
            wanted = test.distribution.error_rates(name, test.cutoff)
            assert test.error_rates(name).tolist() == wanted.tolist()


def test_predictions_and_the_plot_take_the_cutoff():
    test, groups = trained(np.random.default_rng(1), (400, 400))
    rows, labels = np.vstack(groups), np.repeat(["ill", "well"], 400)
    peer = LinearDiscriminantAnalysis(priors=[0.2, 0.8]).fit(rows, labels)
    assert np.mean(test.predict(rows) == peer.predict(rows)) > 0.997
    wrong = (test.predict(rows) != labels).reshape(2, -1).mean(axis=1)
    assert test.error_rates("resubstitution").tolist() == wrong.tolist()
    assert test.error_rates("normal").tolist() == approx(wrong, abs=0.03)
    ax = test.plot()
    assert ax.lines[0].get_xdata()[0] == test.cutoff
    assert sum(
        bar.get_height() * bar.get_width()
        for bar in ax.containers[0]
        if bar.get_x() < test.cutoff - 1e-6
    ) == approx(wrong[0])


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"ill": 0.2, "sick": 0.8}, "labels"),
        ([0.2, 0.9], "add up"),
        ([0, 1], "priors"),
        (0.2, "two"),
    ],
)
def test_bad_priors(priors, cause):
    _, groups = trained(np.random.default_rng(0))
    with pytest.raises(InputError, match=cause):
        DiscriminantTest(*groups, labels=("ill", "well"), priors=priors)
