from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import GoodnessOfFit, InputError, SumOfSquaresTest

predicted = GoodnessOfFit.from_predictions
RNG = np.random.default_rng(0)
P = RNG.uniform(0.05, 0.95, 300)
Y = RNG.binomial(1, P)


@cache
def right():
    return predicted(Y, P).pvalue


def test_a_fresh_index_is_pointed_out():
    shuffled = pd.Series(Y).sample(frac=1, random_state=0)
    report = predicted(shuffled, pd.Series(P[shuffled.index]))
    assert report.pvalue < 1e-9 and "by position" in report.diagnosis.split(".")[0]
    assert "position" not in predicted(shuffled, pd.Series(P)).diagnosis


@pytest.mark.parametrize(("y", "trials"), [(Y, 1), (0 * Y, 1), (Y + RNG.binomial(4, P), 5)])
@pytest.mark.parametrize("names", [(1, 0), (True, False), (1.0, 0.0)])
def test_the_columns_names_decide(y, trials, names):
    frame = pd.DataFrame(np.c_[P, 1 - P], columns=list(names))
    assert SumOfSquaresTest.from_predictions(y, frame, trials=trials).fitted == approx(P)


def test_scikit_learns_spellings():
    labels = np.array(["no", "yes"])[Y]
    assert predicted(labels, 1 - P, pos_label="no").pvalue == approx(predicted(1 - Y, 1 - P).pvalue)
    assert "too high" in predicted(["no"] * 300, np.c_[1 - P, P], event="yes").diagnosis
    assert predicted([*Y, 1], np.float32([*P, 1.0000001])).pvalue == approx(
        predicted(Y, np.float32(P)).pvalue
    )
    with pytest.raises(InputError, match="Did you mean 'event'"):
        predicted(Y, P, events=1)
    with pytest.raises(InputError, match="float16"):
        predicted([*Y, 0], np.float16([*P, 0.9998]))
    with pytest.raises(InputError, match=r"'pending'.*row 300"):
        predicted([*Y, 0], [*map(str, P), "pending"])


@pytest.mark.parametrize("sure", [0.0, 1e-15])
def test_a_sure_prediction_that_failed_is_named(sure):
    diagnosis = predicted([*Y, 1], [*P, sure]).diagnosis
    assert "row 300" in diagnosis and f"{right():.4f}" in diagnosis


def test_predictions_for_the_other_outcome():
    many = np.tile(P, 100)
    for y, p in (P > 0.5, P), (np.random.default_rng(1).binomial(1, many), many):
        diagnosis = predicted(y, 1 - p).diagnosis
        assert "against the outcomes" in diagnosis and "Cross" not in diagnosis


def test_a_pvalue_past_floating_point_is_a_bound():
    assert "p < 1e-300" in str(predicted(np.tile(Y, 30), np.tile(P**4, 30)))
