import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import DevianceTest, InputError
from tests.support import glm, ungrouped, with_intercept

SMALL = pd.DataFrame({"x": [2, 3, 5, 6], "y": [2, 1, 3, 4], "n": 5, "share": [0.4, 0.2, 0.6, 0.8]})
ROWS = ungrouped(SMALL)
D = approx(1.276154, abs=1e-6)


def fit(formula="y / n ~ x", data=SMALL, **options):
    return DevianceTest.from_formula(formula, data, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(y, n - y) ~ x", {}),
        ("y + I(n - y) ~ x", {}),
        ("y + (n - y) ~ x", {}),
        ("y / n ~ x", {}),
        ("I(y/n) ~ x", {}),
        ("y / 5 ~ x", {}),
        ("y ~ x", {"trials": "n"}),
        ("y ~ x", {"trials": 5}),
        ("y ~ x", {"trials": SMALL.n[::-1]}),
        ("share ~ x", {"trials": "n"}),
        ("share ~ x", {"weights": "n"}),
        ("y / n ~ x", {"weights": "n"}),
        ("hit ~ x", {"data": ROWS}),
        ("y / n ~ .", {"data": SMALL[["x", "y", "n"]]}),
        ("y / n ~ x", {"data": SMALL.to_dict("list")}),
    ],
)
def test_one_data_set_in_many_spellings(formula, options):
    test = fit(formula, **options)
    assert (test.statistic, test.df, test.nobs) == (D, 2, 20)


def test_weights_repeat_rows():
    assert fit("cbind(y, n - y) ~ x", weights=2).statistic / 2 == D
    assert fit("2 * y / 2 + (n - y) ~ x", weights=2).statistic / 2 == D


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("log(x)", "np.log(x)"),
        ("log10(x)", "np.log(x)"),
        ("sqrt(x)", "np.sqrt(x)"),
        ("exp(x)", "np.exp(x)"),
        ("np.log(x)", "np.log(x)"),
        ("factor(x > 4)", "C(x > 4)"),
        ("x + I(x^2)", "x + I(x**2)"),
        ("poly(x, 2)", "x + I(x**2)"),
        ("shifted(x)", "np.log(x + 1)"),
        ("log(x + shift)", "np.log(x + 1)"),
        ("own", "np.log(x)"),
    ],
)
def test_functions_and_the_callers_variables(terms, same):
    shift, own = 1, np.log(SMALL.x.to_numpy())  # noqa: F841

    def shifted(values):
        return np.log(values + shift)

    test = DevianceTest.from_formula(f"y / n ~ {terms}", SMALL)
    assert test.statistic == approx(glm(f"y + I(n - y) ~ {same}", SMALL).deviance)


def test_offsets():
    wanted = approx(glm("y + I(n - y) ~ x", SMALL, offset=np.log(SMALL.x)).deviance)
    assert fit("y / n ~ x + offset(log(x))").statistic == wanted
    assert fit(offset=np.log(SMALL.x)).statistic == wanted
    assert fit(data=SMALL.assign(o=np.log(SMALL.x)), offset="o").statistic == wanted


@pytest.mark.parametrize(
    ("hit", "event"),
    [
        (ROWS.hit == 1, "True"),
        ((ROWS.hit == 1).astype("boolean"), "True"),
        (ROWS.hit.map({0: "no", 1: "yes"}), "'yes'"),
        (ROWS.hit.map({0: "no", 1: "yes"}).mask(ROWS.index == 0, " yes"), "'yes'"),
        (ROWS.hit.map({0: "no", 1: "yes"}).astype("string[pyarrow]"), "'yes'"),
        (pd.Categorical.from_codes(ROWS.hit * 2, ["well", "unused", "ill"]), "'ill'"),
    ],
)
def test_responses_say_which_level_is_the_event(hit, event):
    test = fit("hit ~ x", ROWS.assign(hit=hit))
    assert (test.statistic, test.successes.tolist()) == (D, [2, 1, 3, 4])
    assert f"The event is hit = {event}." in test.notes


def test_choosing_the_event():
    assert fit("hit ~ x", ROWS.assign(hit=ROWS.hit + 1), event=1).successes.tolist() == [3, 4, 2, 1]


@pytest.mark.parametrize(
    "dtype",
    ["Int64", "Float64", "int64[pyarrow]", "float32", "int8", "uint8", "object", "str", "string"],
)
def test_dtypes(dtype):
    data = SMALL[["x", "y", "n"]].mul(20).astype(dtype)
    test = fit("cbind(y, n - y) ~ x + I(x * x)", data)
    assert test.statistic == approx(glm("y + I(n - y) ~ x + I(x * x)", SMALL * 20).deviance)


def test_single_precision_keeps_the_lattice_and_the_counts():
    data = SMALL.assign(x=SMALL.x / 20).astype("float32")
    single = fit("share ~ x", data, trials="n", method="exact")
    assert tuple(single.result()) == approx(tuple(fit().result("exact")))


def test_unused_categories_cost_no_degrees_of_freedom():
    data = SMALL.assign(g=pd.Categorical(list("abab"), list("cab")))
    test = fit("y / n ~ x + g", data)
    assert (test.df, len(test.params)) == (1, 3)


@pytest.mark.parametrize("name", ["Rel.Hum", "dose level", "température", "class", "log", "C"])
@pytest.mark.parametrize("quote", ["", "`"])
def test_column_names(name, quote):
    test = fit(f"y / n ~ {quote}{name}{quote}", SMALL.rename(columns={"x": name}))
    assert (test.statistic, test.params.index[1]) == (D, name)


def test_missing_values_and_empty_groups_are_counted():
    extra = pd.DataFrame({"x": [np.nan, np.nan, 9], "y": [1, np.nan, 0], "n": [2, np.nan, 0]})
    test = fit(data=pd.concat([extra, SMALL]))
    assert test.statistic == D
    assert "Dropped 2 rows with missing values" in test.notes[0]
    assert "Dropped 1 row with 0 trials." in test.notes


@pytest.mark.parametrize(
    ("formula", "change", "options", "cause"),
    [
        ("y / n ~ log(x - 2)", {}, {}, r"'log\(x - 2\)' is -inf in row 0"),
        ("y / n ~ shares", {}, {}, "Did you mean 'share'"),
        ("y / n ~ x", {"y": [2, 6, 7, 4]}, {}, "'y' is 6 in row 1"),
        ("cbind(y, n - y) ~ x", {"y": [2, 6, 7, 4]}, {}, "row 1: there are more successes"),
        ("y / n ~ x", {"y": [2, 1, -3, 4]}, {}, "'y' is -3 in row 2"),
        ("y / n ~ x", {"n": [5, 5, 5, 5.5]}, {}, "'n' is 5.5 in row 3"),
        ("y / n ~ x", {"x": [2, np.inf, 5, 6]}, {}, "'x' is inf in row 1"),
        ("y / n ~ x", {"x": ["0,2", "0,3", "0,5", "0,6"]}, {}, "'x' must hold numbers.*'0,2'"),
        ("y / n ~ x", {"x": ["2", "3", "n/a", "6"]}, {}, "'n/a' .first in row 2"),
        ("y / n ~ x", {"n": ["5", "5", "1,030", "5"]}, {}, "'1,030'"),
        ("share ~ x", {"share": [40, 20, 60, 80]}, {"trials": "n"}, "percentages"),
        ("share ~ x", {"share": [0.4, 0.25, 0.6, 0.8]}, {"trials": "n"}, "0.25 in row 1"),
        ("y ~ x", {"y": ["Yes", "yes", "no", "no"]}, {}, "'Yes', 'yes'"),
        ("y ~ x", {}, {}, "trials="),
        ("y / n ~ x", {}, {"weights": 2}, "weights of a proportion"),
        ("y / n ~ x", {}, {"trials": "n"}, "already gives"),
        ("y / n ~ x", {}, {"link": "logistic"}, "Did you mean 'logit'"),
        ("y / n ~ x", {}, {"method": "bartlet"}, "Did you mean 'bartlett'"),
        ("y / n ~ x", {"x": np.nan}, {}, "No rows are left"),
        ("~ x", {}, {}, "needs a response"),
        ("y / n", {}, {}, "one '~'"),
        ("y / n ~ spline(x)", {}, {}, r"spline\(\)"),
    ],
)
def test_bad_input_names_the_cause(formula, change, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(formula, SMALL.assign(**change), **options)


def test_no_rows():
    with pytest.raises(InputError, match="no rows"):
        fit(data=SMALL.head(0))


def test_arrays():
    X = with_intercept(SMALL.x)
    assert DevianceTest.from_arrays([2, 1, 3, 4], 5, X.tolist()).statistic == D
    assert DevianceTest.from_arrays(SMALL.y[::-1], SMALL.n, pd.DataFrame(X)).statistic == D
    assert DevianceTest.from_arrays(ROWS.hit, 1, with_intercept(ROWS.x)).statistic == D
    assert "no intercept" in DevianceTest.from_arrays(SMALL.y, 5, SMALL.x).notes[0]
    with pytest.raises(InputError, match="3 values for 4 rows"):
        DevianceTest.from_arrays([2, 1, 3], 5, X)
