import numpy as np
import pytest
from pytest import approx
from scipy import special

from logitgof import (
    DevianceTest,
    HosmerLemeshowTest,
    InfeasibleTestError,
    InputError,
    PearsonTest,
    StukelTest,
    SumOfSquaresTest,
    rejection_rates,
)
from logitgof.resampling._study import Row, study_pvalues
from tests.support import LINKS, beetles, esophageal, ignoring, mice, with_intercept

CASE_I = with_intercept(np.linspace(0.2, 0.55, 8))
TRUTH = special.expit(CASE_I @ [3, -8])
KINDS = [DevianceTest, PearsonTest, HosmerLemeshowTest, SumOfSquaresTest, StukelTest]


def simulated(kind, groups, trials, slope, link="logit"):
    rng = np.random.default_rng(groups)
    x = rng.normal(size=groups)
    y = rng.binomial(trials, special.expit(slope * x))
    return kind.from_arrays(y, trials, with_intercept(x), link=link)


@pytest.mark.parametrize("build", [mice, esophageal])
def test_the_default_holds_its_level_on_real_data(build):
    rates = build().calibration(10_000, rng=1)[0.05]
    assert rates["conditional"] == approx(0.05, abs=0.008)
    assert rates["bartlett"] < 0.01


def test_the_default_holds_its_level_with_three_trials_a_group():
    X = with_intercept(np.linspace(-1, 1, 300))
    rates = rejection_rates(X, 3, special.expit(X @ [0, 1]), n_resamples=4000, rng=1)[0.05]
    assert rates["conditional"] == approx(0.05, abs=0.01)
    assert rates["chi2"] > 0.7


@pytest.mark.parametrize("link", LINKS)
def test_the_default_holds_its_level_under_every_link(link):
    rates = rejection_rates(
        CASE_I, 10, LINKS[link]().inverse(CASE_I @ [1.5, -4]), link=link, n_resamples=8000, rng=2
    )
    assert rates.loc["conditional", 0.05] == approx(0.05, abs=0.01)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize(("groups", "trials"), [(500, 1), (40, 12)])
def test_the_other_defaults_hold_their_level(kind, groups, trials):
    test = simulated(kind, groups, trials, 1.0)
    assert test.calibration(4000, rng=1).loc[test.method, 0.05] == approx(0.05, abs=0.015)


@pytest.mark.parametrize(("groups", "trials", "slope"), [(500, 1, 3.0), (100, 2, 2.0)])
def test_pearson_holds_its_level_with_nearly_empty_cells(groups, trials, slope):
    rates = simulated(PearsonTest, groups, trials, slope).calibration(3000, rng=1)
    assert rates.loc["conditional", 0.05] == approx(0.05, abs=0.02)


def test_osius_rojek_holds_its_level_on_ungrouped_data():
    rates = simulated(PearsonTest, 400, 1, 0.5).calibration(3000, rng=1)
    assert rates.loc["osius-rojek", 0.05] == approx(0.05, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_block_gives_the_pvalues_of_separate_tests(kind):
    test = simulated(kind, 25, 3, 2.5)
    names = [name for name in test._METHODS if name not in ("exact", "bootstrap")]
    sampler, rng = test._subject.sampler(), np.random.default_rng(0)
    rows, block = [Row(test._subject.analyser, name) for name in names], np.zeros((30, len(names)))
    with np.errstate(all="ignore"):
        for places, fits, _ in sampler.parts(rng, 30):
            block[places] = study_pvalues(fits, rows, np.array([0.05]), rng).T
    tables = sampler._tables.draw(np.random.default_rng(0), 30).T
    for y, pvalues in zip(tables, block, strict=True):
        with ignoring():
            single = kind.from_arrays(y, 3, test.design, method=names[0])
            wanted = [single.result(name).pvalue for name in names]
        if kind in (DevianceTest, PearsonTest) and np.isnan(wanted[-1]):
            wanted[-1] = wanted[0]
        assert pvalues == approx(wanted, rel=1e-5, abs=1e-12, nan_ok=True)


def test_the_papers_first_case():
    rates = rejection_rates(CASE_I, 5, TRUTH, n_resamples=40_000, rng=1, standard_errors=True)
    assert rates["rate", 0.05].tolist() == approx([0.101, 0.039, 0.048], abs=0.006)
    assert rates["standard_error", 0.05]["chi2"] == approx(
        np.sqrt(0.101 * 0.899 / 40_000), rel=0.05
    )


def test_simulated_critical_values_equalise_size():
    options = {"null_probabilities": TRUTH, "alpha": 0.1, "n_resamples": 20_000, "rng": 1}
    size = rejection_rates(CASE_I, 10, TRUTH, **options)[0.1]
    power = rejection_rates(CASE_I, 10, TRUTH + np.tile([-0.1, 0.1], 4), **options)[0.1]
    assert size.tolist() == approx([0.1] * 3, abs=0.01)
    assert power.min() > 0.25 and np.ptp(power) < 0.03


def test_calibration_gives_power_under_other_probabilities():
    rates = beetles().calibration(500, probabilities=beetles(link="cloglog").fitted, rng=0)
    assert rates.loc["conditional", 0.05] > 0.4


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"trials": 0}, InputError, "needs a trial"),
        ({"trials": 1}, InfeasibleTestError, "one trial"),
        ({"probabilities": TRUTH[:3]}, InputError, "3 values for 8 rows"),
        ({"alpha": 5}, InputError, "0.05 for 5%"),
        ({"alpha": []}, InputError, "at least one"),
        ({"design": np.eye(8)}, InfeasibleTestError, "saturated"),
    ],
)
def test_bad_studies(change, error, cause):
    with pytest.raises(error, match=cause):
        rejection_rates(**{"design": CASE_I, "trials": 5, "probabilities": TRUTH} | change)


def test_a_parameter_for_every_sparse_pair_is_flagged_as_conservative():
    X = np.column_stack([np.repeat(np.eye(20), 2, axis=0), np.tile([0, 1], 20)])
    test = DevianceTest.from_arrays(np.random.default_rng(0).binomial(3, 0.35, 40), 3, X)
    assert any("tends to be too large" in note for note in test.notes)
    assert test.calibration(1000, rng=1).loc["conditional", 0.05] < 0.03
