import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss

from logitgof import (
    GoodnessOfFit,
    HosmerLemeshowTest,
    InputError,
    RecalibrationTest,
    SumOfSquaresTest,
    goodness_of_fit,
)
from tests.support import glm, noted, public, reference, ungrouped

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3000, 2))
ETA = X.sum(axis=1)
P, GROUP = expit(ETA), RNG.choice(["north", "south", "west"], 3000)
Y = (RNG.random(3000) < P) * 1
report = GoodnessOfFit.from_predictions


def test_against_val_prob():
    wanted, wells = reference("public_models.json")["validation"], public("carData::Wells")
    wells["y"] = (wells.switch == "yes") * 1
    p = glm("y ~ arsenic + distance + education", wells[:1000]).predict(wells[1000:])
    test, printed = RecalibrationTest.from_predictions(wells.switch[1000:], p), wanted["val_prob"]
    assert (test.statistic, test.df) == approx((printed["U:Chi-sq"], 2), rel=1e-6)
    assert test.brier_score == approx(printed["Brier"], rel=1e-6)
    assert test.to_statsmodels().params.tolist() == approx(
        [printed["Intercept"], printed["Slope"]], rel=1e-6
    )
    assert SumOfSquaresTest(test).z == approx(printed["S:z"], rel=1e-6)
    for name, row in test.estimates.iterrows():
        assert row.tolist() == approx(wanted[name], rel=1e-6)


def test_every_form_gives_one_answer():
    y, p, labels = Y[:300], P[:300], np.where(Y[:300], "ill", "well")
    wanted = report(y, p).to_frame().pvalue.tolist()
    forms = [
        report(y == 1, list(p)),
        report(2 * y - 1, p[:, None]),
        report(y, np.column_stack([1 - p, p])),
        report(labels, p, event="ill"),
        report(labels, np.column_stack([p, 1 - p]), event="ill"),
        report(pd.Series(y), pd.Series(p).sample(frac=1, random_state=0)),
        report(np.append(y, 1), np.append(p, np.nan)),
    ]
    for form in forms:
        assert form.to_frame().pvalue.tolist() == approx(wanted)


def test_counts_equal_their_rows():
    table = pd.DataFrame({"y": [3, 9, 20, 26], "n": 30, "p": [0.1, 0.4, 0.6, 0.9]})
    rows, counts = ungrouped(table), report(table.y, table.p, trials=table.n)
    pd.testing.assert_frame_equal(report(rows.hit, rows.p).to_frame(), counts.to_frame())
    assert counts.tests["recalibration"].brier_score == approx(brier_score_loss(rows.hit, rows.p))


@pytest.mark.parametrize(
    ("p", "words"),
    [
        (P, "No evidence against the predictions"),
        (expit(ETA + 0.5), "too high on average"),
        (expit(1.6 * ETA), "too extreme"),
        (expit(0.6 * ETA), "too timid"),
        (1 - P, "run against the outcomes"),
        (expit(ETA - np.exp(-2 * ETA**2)), "too low in the range 0.2"),
        (expit(ETA + (GROUP == "west")), "too high where region is west"),
    ],
)
def test_the_verdict_speaks_of_predictions(p, words):
    assert words in report(Y, p, covariates={"region": GROUP}).diagnosis


def test_no_events_at_all_is_a_result():
    assert "too high on average (0 events" in report(Y > 1, P / 100).diagnosis


def test_certain_predictions():
    right = report([0, 1, *Y], [0, 1, *P])
    assert right.pvalue == report(Y, P).pvalue and noted(right, "all came true")
    wrong = report([1, 1, *Y], [0, 1, *P])
    assert (wrong.to_frame().pvalue == 0).all() and "exactly 0 or 1" in wrong.diagnosis
    assert wrong.tests["recalibration"].brier_score == approx(
        brier_score_loss([1, 1, *Y], [0, 1, *P])
    )


@pytest.mark.parametrize(("rows", "shift"), [(30, 0), (400, -5)])
def test_the_level_holds_on_few_rows_and_rare_outcomes(rows, shift):
    rates = report(Y[:rows], expit(ETA[:rows] + shift)).calibration(3000, alpha=0.05, rng=1)
    assert len(rates) == 6 and rates[0.05].between(0.035, 0.065).all()


@pytest.mark.parametrize(
    ("y", "p", "cause"),
    [
        (Y, 100 * P, "Divide percentages"),
        (Y, ETA, "log-odds"),
        (Y, 1 + P.round(), "not the classes"),
        (Y, np.where(P > 0.5, "ill", "well"), "labels"),
        (P, Y, "swapped"),
        (Y, P[1:], "2999"),
        (Y, np.column_stack([P, P]), "must be 1"),
        (Y + 1, np.full((3000, 3), 1 / 3), "3 columns"),
        (pd.Series(Y), pd.Series(P, np.arange(3000) + 1), "index"),
    ],
)
def test_slips_are_named(y, p, cause):
    with pytest.raises(InputError, match=cause):
        report(y, p)


def test_a_models_own_fitted_values_are_noticed():
    fit = glm("y ~ a + b", pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1]}))
    own = report(Y, fit.fittedvalues)
    assert noted(own, "own fitted values") and not own.to_frame().reliable.any()
    assert noted(report(Y, LogisticRegression().fit(X, Y).predict_proba(X)), "own fitted values")
    allowed = HosmerLemeshowTest.from_predictions(Y, fit.fittedvalues, ddof=2)
    assert tuple(allowed.result()) == approx(tuple(HosmerLemeshowTest(fit).result("chi2")))


def test_scikit_learn_models():
    train, held = slice(1500), slice(1500, None)
    line = LogisticRegression().fit(X[train], Y[train])
    assert report(Y[held], line.predict_proba(X[held])).pvalue > 0.05
    forest = RandomForestClassifier(40, random_state=0).fit(X[train], Y[train])
    p = forest.predict_proba(X[held])[:, 1]
    assert report(Y[held], p).pvalue == 0
    clipped = report(Y[held], p.clip(0.01, 0.99))
    slope = LogisticRegression(C=1e9).fit(logit(p.clip(0.01, 0.99))[:, None], Y[held]).coef_[0, 0]
    assert clipped.pvalue < 0.01 and "too" in clipped.diagnosis
    assert clipped.tests["recalibration"].estimates.estimate["slope"] == approx(slope, rel=1e-3)
    assert "held-out" in report(Y[train], forest.predict_proba(X[train])).diagnosis


@pytest.mark.parametrize("call", [HosmerLemeshowTest, RecalibrationTest, goodness_of_fit])
def test_the_natural_wrong_calls_give_the_right_one(call):
    for arguments in (Y, P), (LogisticRegression().fit(X, Y),):
        with pytest.raises(InputError, match=r"\.from_predictions\(y, "):
            call(*arguments)


def test_a_million_predictions():
    rng = np.random.default_rng(1)
    p = rng.beta(1, 8, 10**6)
    found = report(rng.random(10**6) < 0.95 * p, p)
    ratio = found.tests["recalibration"].estimates.loc["observed_over_expected"]
    assert "too high" in found.diagnosis and ratio.low < 0.95 < ratio.high
