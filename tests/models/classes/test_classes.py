import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special
from sklearn import metrics

from logitgof import GoodnessOfFit, InputError, SpecificationTest

predicted = GoodnessOfFit.from_predictions
NAMES = np.array(["Dog", "ant", "bee", "cat"])


def drawn(rows=1500, classes=4, shift=0.0, seed=0):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 1.3, (rows, classes))
    return np.argmax(scores + shift + rng.gumbel(size=scores.shape), axis=1), scores


Y, SCORES = drawn()
P = special.softmax(SCORES, axis=1)


@cache
def right():
    return predicted(Y, P)


def test_the_measures_are_scikit_learns():
    report, top = right(), P.max(axis=1)
    gaps = pd.Series((P.argmax(axis=1) == Y) - top).groupby(np.ceil(10 * top)).sum()
    assert report.log_loss == approx(metrics.log_loss(Y, P))
    assert report.brier_score == approx(np.sum((np.eye(4)[Y] - P) ** 2) / len(Y))
    error = report.calibration_error
    assert (
        error.value == approx(gaps.abs().sum() / len(Y))
        and 0 < error.low < error.value < error.high
    )
    assert report.pvalue > 0.05 and "top-label calibration error" in str(report)


@pytest.mark.parametrize(("factor", "word"), [(1.5, "too extreme"), (0.6, "too timid")])
def test_a_temperature_is_found(factor, word):
    report = predicted(Y, special.softmax(SCORES * factor, axis=1))
    best = optimize.minimize_scalar(
        lambda t: metrics.log_loss(Y, special.softmax(SCORES * factor / t, axis=1)), bounds=(0.2, 5)
    )
    assert report.temperature == approx(best.x, rel=1e-3)
    assert word in report.diagnosis and f"{best.x:.3g}" in report.diagnosis


def test_a_class_a_subgroup_and_a_reversal_are_named():
    y, _ = drawn(shift=np.array([0, 0, -0.9, 0]))
    report = predicted(NAMES[y], P)
    assert "Class 'bee' is predicted too often" in report.diagnosis
    assert "'bee'" in report.plot()[1].get_title()
    site = np.arange(len(Y)) % 2
    y, _ = drawn(shift=np.outer(2 * site - 1, [0, 0.8, 0, 0]))
    report = predicted(NAMES[y], P, covariates={"site": site.astype(str).astype(object) + "x"})
    assert (
        re.search("class 'ant'.*where site is", report.diagnosis)
        and report.plot_term().get_xlabel() == "site"
    )
    findings = report.tests["specification"].findings
    assert findings.kind[0] == "omitted" and 0.05 < findings.change[0] < 0.2
    assert "against the outcomes" in predicted(Y, special.softmax(-SCORES, axis=1)).diagnosis


def test_draws_follow_the_probabilities():
    table = predicted([0, 1], [[0.2, 0, 0.5, 0.3, 0], [0.1, 0.9, 0, 0, 0]])._model.scores.fits
    codes = table.drawn(np.random.default_rng(0), 40_000).codes[np.argsort(table.order)]
    shares = [np.bincount(row, minlength=5) / 40_000 for row in codes]
    assert np.array(shares) == approx(table.data.matrix, abs=0.01) and not shares[0][[1, 4]].any()


def test_the_level_holds_on_few_rows():
    y, scores = drawn(30, 5)
    rates = predicted(y, special.softmax(scores, axis=1), classes=range(5)).calibration(
        400, alpha=0.1, rng=0
    )
    assert rates.iloc[0, 0] == approx(0.1, abs=0.04)


def test_every_way_to_name_the_classes_gives_one_answer():
    frame, turn = pd.DataFrame(P, columns=NAMES), [2, 0, 3, 1]
    wanted = predicted(NAMES[Y], P).pvalue
    reports = [
        predicted(NAMES[Y], frame.iloc[:, turn]),
        predicted(NAMES[Y], frame.iloc[:, turn].add_prefix("p_")),
        predicted(pd.Series(NAMES[Y])[::-1], frame),
        predicted(list(NAMES[Y]), P[:, turn].tolist(), classes=NAMES[turn]),
        predicted(pd.get_dummies(NAMES[Y]).iloc[:, turn], frame),
    ]
    assert [report.pvalue for report in reports] == approx([wanted] * 5)
    for p in P.astype(np.float32), P.round(2) + 0.0:
        assert predicted(Y, p).brier_score == approx(right().brier_score, abs=1e-3)
    assert isinstance(SpecificationTest.from_predictions(np.eye(4)[Y], P), SpecificationTest)


def test_classes_name_two_columns_too():
    p, labels = P[:, 0], np.where(Y == 0, "yes", "no")
    assert predicted(labels, np.c_[p, 1 - p], classes=["yes", "no"]).fitted == approx(p)


def test_an_impossible_outcome_is_named():
    report = predicted([*Y, 0], [*P, [0, 0.5, 0.5, 0]])
    assert report.pvalue == 0 and report.log_loss == np.inf and "row 1500" in report.diagnosis


def test_cross_validation_is_named_as_a_cause():
    y = np.arange(60) % 3
    left_out = (20 - np.eye(3)[y]) / 59
    assert "Cross-validation" in predicted(y, left_out).diagnosis
    assert "Cross-validation" in predicted(y == 0, left_out[:, 0]).diagnosis


@pytest.mark.parametrize(
    ("y", "p", "options", "cause"),
    [
        (Y, SCORES, {}, "softmax"),
        (Y, 100 * P, {}, "percentages"),
        (Y, P[:, :3], {}, "must be 1"),
        (Y, np.eye(4)[Y], {}, "predict_proba"),
        (NAMES[Y % 3], P, {}, "classes=model.classes_"),
        (NAMES[Y], P, {"classes": ["Dog", "ant", "bee", "cats"]}, "'cat' has no column"),
        (Y, P, {"classes": [0, 1, 2]}, "each of the 4 columns"),
        (Y[1:], P, {}, "1500 values"),
        (Y, P, {"sample_weight": Y + 1}, "sampling_weights="),
        (Y, P, {"cluster": Y}, "cluster="),
    ],
)
def test_bad_input(y, p, options, cause):
    with pytest.raises(InputError, match=cause):
        predicted(y, p, **options)
