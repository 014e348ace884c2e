import pandas as pd
import pytest
from pytest import approx

from logitgof import DevianceTest, DiscriminantTest, InputError, KruskalWallisTest, MultinomialTest
from tests.support import doses, glm, noted

DATA = doses()
DAYS = pd.Series(pd.date_range("2020-01-01", periods=4).repeat([3, 3, 2, 2]))


@pytest.mark.parametrize("kind", [KruskalWallisTest, DiscriminantTest])
def test_labels_in_place_of_a_sample(kind):
    codes = DATA.index.to_series() % 2
    for labels in DATA.g, codes.astype("category"):
        with pytest.raises(InputError, match="from_formula"):
            kind(DATA.x, labels)
    assert noted(kind(DATA.x, codes), "from_formula")
    assert not noted(kind(DATA.x, DATA.z), "from_formula")


def test_the_margin_of_a_table():
    with pytest.raises(InputError, match="'All'"):
        MultinomialTest(pd.crosstab(DATA.k, DATA.g, margins=True)["All"])


def test_a_percentage_counts_as_a_hundred_trials():
    test = DevianceTest.from_formula("percent / 100 ~ x", DATA.assign(percent=5 * DATA.y))
    assert test.nobs == 1000 and noted(test, "100 trials")


def test_weights_that_repeat_the_trials():
    test = DevianceTest.from_formula("cbind(y, n - y) ~ x", DATA, weights="n")
    assert test.nobs == 4000 and noted(test, "weights equal the trials")


@pytest.mark.parametrize("days", [DAYS.dt.date, DAYS.dt.to_period("D"), DAYS.astype(str)])
def test_dates_are_a_factor(days):
    test = DevianceTest.from_formula("y / n ~ day", DATA.assign(day=days))
    assert test.df == 6 and noted(test, "holds dates")


@pytest.mark.parametrize(
    ("levels", "are_numbers"),
    [("5mg|10 mg|20mg", True), ("9 st|10 st|11 st", True), ("1st|2nd|3RD", False)],
)
def test_numbers_with_units_are_noted_and_ranks_are_not(levels, are_numbers):
    data = DATA.assign(level=(levels.split("|") * 4)[:10])
    assert noted(DevianceTest.from_formula("y / n ~ level", data), "meant a slope") == are_numbers


def test_a_misspelt_level():
    data = DATA.assign(arm=["control", "treated"] * 4 + ["control", "treatd"])
    test = DevianceTest.from_formula("y / n ~ arm", data)
    assert test.statistic == approx(glm("y + I(n - y) ~ arm", data).deviance)
    assert noted(test, "'treatd' occurs once")
