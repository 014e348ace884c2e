import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from statsmodels.stats.proportion import proportion_confint

from logitgof import GoodnessOfFit, InputError, PearsonTest
from tests.models.cases import DATA


def results(true_positives, events, false_positives, others):
    counts = [true_positives, events - true_positives, false_positives, others - false_positives]
    return np.repeat([1, 1, 0, 0], counts), np.repeat([1, 0, 1, 0], counts)


def test_against_wilson_and_koopmans_own_example():
    table = GoodnessOfFit.from_predictions(*results(36, 40, 16, 80)).accuracy()
    shares = {"sensitivity": (36, 40), "specificity": (64, 80), "ppv": (36, 52), "npv": (64, 68)}
    for name, (hits, count) in shares.items():
        wanted = hits / count, *proportion_confint(hits, count, method="wilson")
        assert table.loc[name].tolist() == approx(wanted)
    # Koopman (1984), section 4.
    assert table.loc["positive_likelihood_ratio"].tolist() == approx([4.5, 2.94, 7.15], abs=0.005)
    assert table.estimate.negative_likelihood_ratio == approx(0.1 / 0.8)


def test_a_perfect_test_has_one_limit_and_an_empty_share_none():
    table = GoodnessOfFit.from_predictions(*results(10, 10, 0, 20)).accuracy()
    assert table.low.sensitivity == approx(proportion_confint(10, 10, method="wilson")[0])
    assert table.high.positive_likelihood_ratio == np.inf > table.low.positive_likelihood_ratio > 5
    assert table.low.negative_likelihood_ratio == 0 < table.high.negative_likelihood_ratio < 0.3
    nobody = GoodnessOfFit.from_predictions(DATA.y, DATA.w / 10).accuracy(0.9)
    assert nobody.loc["ppv"].isna().all() and "denominator" in str(nobody)


def test_clusters_and_weights_give_the_size_of_a_robust_error():
    shared = np.random.default_rng(0).normal(size=100)[DATA.id]
    is_positive = DATA.eta + 2 * shared > 0
    design = {"cluster": DATA.id, "sampling_weights": DATA.w}
    table = GoodnessOfFit.from_predictions(DATA.y, is_positive, **design).accuracy()
    cases = DATA[DATA.y == 1]
    mean = sm.WLS(1.0 * is_positive[cases.index], np.ones(len(cases)), cases.w)
    mean = mean.fit(cov_type="cluster", cov_kwds={"groups": cases.id})
    p, size = (
        mean.params.item(),
        mean.params.item() * (1 - mean.params.item()) / mean.bse.item() ** 2,
    )
    wanted = p, *proportion_confint(p * size, size, method="wilson")
    assert table.loc["sensitivity"].tolist() == approx(wanted, abs=0.002)
    assert size < len(cases) / 1.5


def test_results_of_0_or_1_have_accuracy_and_no_verdict():
    y, is_positive = results(36, 40, 16, 80)
    report = pickle.loads(pickle.dumps(GoodnessOfFit.from_predictions(y, is_positive)))
    risks = GoodnessOfFit.from_predictions(y, np.where(is_positive, 0.2, 0.1))
    assert report.accuracy(0.2).to_numpy() == approx(risks.accuracy(0.2).to_numpy())
    for call in lambda: report.pvalue, lambda: PearsonTest.from_predictions(y, is_positive):
        with pytest.raises(InputError, match="not the classes"):
            call()
