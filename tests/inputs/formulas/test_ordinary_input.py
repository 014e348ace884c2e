import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import DevianceTest, InfeasibleTestError, InputError, PearsonTest, goodness_of_fit
from tests.support import doses, noted


def deviance_of(terms, data=None, **options):
    return DevianceTest.from_formula(
        f"y / n ~ {terms}", doses() if data is None else data, **options
    )


@pytest.mark.parametrize(
    "labels", [["<=20", "20-50", ">50"], ["1", "2", "3+"], ["<5", "≥10", "5 to 9"]]
)
def test_bands_are_a_factor(labels):
    data = doses().assign(k=doses().k.map(dict(zip("abc", labels, strict=True))))
    assert deviance_of("x + k", data).statistic == approx(6.224, abs=1e-3)


def test_censored_measurements_stay_an_error():
    with pytest.raises(InputError, match="must hold numbers"):
        deviance_of("c", doses().assign(c=["<0.05", *(f"{v / 7:.2f}" for v in range(1, 10))]))


@pytest.mark.parametrize(
    "contrast", ["treatment(3)", "treatment(3, base=2)", "sum(3)", "helmert(3)", "poly(3)", "sum"]
)
def test_rs_contrasts(contrast):
    test = deviance_of(f"x + C(k, contr.{contrast})")
    assert test.statistic == approx(6.224, abs=1e-3)
    assert "base" not in contrast or test.params.index.str.endswith(("[T.a]", "[T.c]")).sum() == 2


def test_a_contrasts_number_that_is_also_a_level_is_noted():
    data = doses().assign(k=doses().k.map({"a": 1, "b": 2, "c": 3}))
    assert noted(deviance_of("x + C(k, contr.treatment(3))", data), "is read as the level 3")


def test_rs_values():
    assert deviance_of("scale(z)[,1]").statistic == approx(57.366, abs=1e-3)
    assert deviance_of("poly(x, 3)[, -3]").statistic == approx(deviance_of("poly(x, 2)").statistic)
    tied = deviance_of("bs(x, df=5)", doses().assign(x=[1, 2, 3, 4, 5, 9, 9, 9, 9, 9]))
    assert (tied.statistic, tied.df) == approx((12.698, 5), abs=1e-3)
    term = "cut(u, seq(min(u), max(u), length.out=4), include.lowest=TRUE)"
    cut = deviance_of(term, doses().eval("u = 0.7 * x"))
    assert (cut.statistic, cut.df) == approx((20.379, 7), abs=1e-3)


def test_a_spline_of_high_degree():
    test = PearsonTest.from_formula(
        "y / n ~ bs(x, degree=25)", pd.DataFrame({"x": range(60), "y": 4, "n": 9})
    )
    assert test.fitted == approx(4 / 9)


def test_a_long_sum():
    test = deviance_of(f"I({' + '.join(['x', 'z'] * 400)})")
    assert test.statistic == approx(deviance_of("I(x + z)").statistic)
    fit = pickle.loads(pickle.dumps(test.to_statsmodels()))
    assert fit.predict(doses()).tolist() == approx(test.fitted)


@pytest.mark.parametrize("term", ["day", "rcs(day, 3)", "day + I((day - 18000)**2)", "np.log(day)"])
@pytest.mark.parametrize("origin", [pd.Timestamp("1970-01-01"), pd.Timedelta(0)])
def test_dates_and_durations_count_as_days(term, origin):
    plain = doses().eval("day = 18000 + 30 * x")
    test = deviance_of(term, plain.assign(day=origin + pd.to_timedelta(plain.day, "D")))
    assert test.statistic == approx(deviance_of(term, plain).statistic) and noted(test, "in days")


@pytest.mark.parametrize("rows", [300, 20_000])
def test_an_identifier_is_refused_by_name(rows):
    data = pd.DataFrame({"y": np.arange(rows) % 2, "patient": [f"p{j}" for j in range(rows)]})
    with pytest.raises(InfeasibleTestError, match="'patient'"):
        goodness_of_fit("y ~ .", data)


def test_too_many_columns_are_refused():
    data = pd.DataFrame(np.random.default_rng(0).random((50, 13)) < 0.5).add_prefix("v") * 1
    with pytest.raises(InfeasibleTestError, match=r"v1:v2.*2,500 columns"):
        goodness_of_fit("v0 ~ " + " * ".join(data.columns[1:]), data)
    with pytest.raises(InfeasibleTestError, match="2,500 columns"):
        PearsonTest.from_arrays(data.v0, 1, np.zeros((50, 3000)))
