"""Columns of probabilities are matched to the right classes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import GoodnessOfFit
from tests.models.cases import DATA

judge = GoodnessOfFit.from_predictions
THREE = -np.diff(special.expit(DATA.eta.to_numpy()[:, None] - [-1, 1]), axis=1, prepend=1, append=0)
P = special.expit(DATA.eta.to_numpy())
TWO, ANSWERS = np.column_stack([1 - P, P]), np.where(DATA.y, "yes", "no")
LOSS, AUC = -np.log(THREE[np.arange(600), DATA.k]).mean(), judge(DATA.y, P).auc


@pytest.mark.parametrize(
    ("columns", "how"), [([0, 1, 2], "categories' order"), ([2, 0, 1], "sorted order")]
)
def test_a_categoricals_columns_are_in_either_order(columns, how):
    report = judge(DATA.lab, pd.DataFrame(THREE[:, columns]))
    assert report.log_loss == approx(LOSS) and f"{how}, which fits far better" in report.notes[0]


def test_two_categories_are_read_in_the_same_way():
    outcomes = pd.Series(pd.Categorical(ANSWERS, ["yes", "no"]))
    for p in TWO, TWO[:, ::-1]:
        assert judge(outcomes, p).auc == approx(AUC)


def test_the_diagnosis_opens_with_a_doubt_about_the_order():
    flat = 0.001 * THREE + 0.999 / 3
    assert judge(DATA.lab, flat).diagnosis.startswith("The columns are read in sorted order, as")
    diagnosis = judge(DATA.lab.astype(str), THREE).diagnosis
    assert diagnosis.startswith(
        "The columns are read in sorted order, but fit far better as 'low', 'mid', 'high'"
    )


@pytest.mark.parametrize(
    "spelled", ["{}_prob".format, "P({})".format, str.title, "Pr_{}_hat".format]
)
def test_names_decide(spelled):
    table = pd.DataFrame(THREE, columns=map(spelled, ["low", "mid", "high"]))
    assert judge(DATA.lab.astype(str), table).log_loss == approx(LOSS)
    table = pd.DataFrame(TWO[:, ::-1], columns=map(spelled, ["yes", "no"]))
    for event in None, "no":
        assert judge(ANSWERS, table, event=event).auc == approx(AUC)


def test_one_column_is_for_the_class_that_the_input_names():
    outcomes = np.where(DATA.y, "no", "Yes")
    assert judge(outcomes, P, classes=["Yes", "no"]).auc == approx(AUC)
    assert judge(ANSWERS, pd.Series(1 - P, name="p_no")).auc == approx(AUC)
    outcomes = np.where(DATA.y, " >50K", " <=50K")
    assert judge(outcomes, P, pos_label=" >50K").auc == approx(AUC)


@pytest.mark.parametrize("seen", ["ok", "fraud"])
def test_outcomes_of_one_class_are_tested(seen):
    rare = np.linspace(0.001, 0.02, 50)
    report = judge([seen] * 50, pd.DataFrame({"fraud": rare, "ok": 1 - rare}))
    assert (report.pvalue > 0.05) == (seen == "ok")
