"""Rule 11: rename every column, and every number and diagnosis stays."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import InputError, fit, goodness_of_fit
from tests.models.cases import DATA, REGRESSIONS, report_on
from tests.rules.studies import PATIENTS, every_regression, numbers, tables
from tests.support import said

AWKWARD = {"x": "ldose", "z": "pi", "o": "log_time", "id": "eta", "w": "p", "stratum": "estimate"}
MOTHS = pd.DataFrame(
    {
        "ldose": list(range(6)) * 2,
        "sex": np.repeat(["M", "F"], 6),
        "dead": [1, 4, 9, 13, 18, 20, 0, 2, 6, 10, 12, 16],
    }
)


def renamed(text):
    return re.sub(r"\w+", lambda word: AWKWARD.get(word[0], word[0]), text)


@every_regression
def test_every_table_keeps_its_numbers(name):
    case = REGRESSIONS[name]
    options = {k: renamed(v) if isinstance(v, str) else v for k, v in case.options.items()}
    formula = renamed(f"{case.response} ~ np.log(x) + z{case.own_terms}")
    model = fit(formula, DATA.drop(columns="eta").rename(columns=AWKWARD), **options)
    for found, wanted in zip(
        tables(name, model, "pi"), tables(name, report_on(name).model), strict=True
    ):
        assert numbers(found) == approx(numbers(wanted), nan_ok=True)


@pytest.mark.parametrize("column", ["ldopa", "log", "lnA", "LD50"])
@pytest.mark.usefixtures("short_bootstraps")
def test_a_dose_has_one_diagnosis_under_any_name(column):
    data = {column: [0, 1, 2, 4, 8, 16, 32, 64], "k": [123, 136, 158, 235, 384, 527, 577, 593]}
    assert "misses a background" in goodness_of_fit(f"k / 600 ~ {column}", data).diagnosis


@pytest.mark.parametrize("column", ["ldose", "amount"])
def test_a_potency_asks_whether_a_column_holds_logarithms(column):
    data = MOTHS.rename(columns={"ldose": column}).assign(dose=2.0**MOTHS.ldose)
    for joined in "+*":
        model = fit(f"dead / 20 ~ {column} {joined} sex", data)
        wanted = fit(f"dead / 20 ~ log(dose) {joined} sex", data).relative_potency("sex")
        assert model.relative_potency("sex", base=2).to_numpy() == approx(
            wanted.to_numpy(), rel=1e-5
        )
    assert "pass base=" in said(model.relative_potency("sex"))
    model = fit(f"dead / 20 ~ {column} + sex", data)
    assert model.relative_potency("sex", base=2).estimate.item() == approx(2.05, abs=0.005)
    assert model.relative_potency("sex", base=False).estimate.item() == approx(1.46, abs=0.005)
    for base, words in (None, "base=10"), (True, "above 1"), ("e", "above 1"):
        with pytest.raises(InputError, match=words):
            model.relative_potency("sex", base=base)


@pytest.mark.parametrize(
    "column", ["pi", "inf", "eta", "p", "erf", "max", "eta1", "sum", "exp", "odds"]
)
def test_an_equation_gives_the_prediction_whatever_a_column_is_called(column):
    data = DATA[:150].drop(columns="eta").rename(columns={"z": column})
    for formula, options in (
        (f"y ~ {column} + cut(x, c(0, 1, Inf))", {"link": "cauchit"}),
        (f"y ~ {column} + ns(x, 2)", {"link": "probit"}),
        (f"choice ~ {column}", {"family": "multinomial"}),
    ):
        model = fit(formula, data, **options)
        text, values = model.equation(), dict(data.iloc[0])
        if alias := re.search(rf"(\w+) is the column '{column}'", text):
            values[alias[1]] = values.pop(column)
        exec(text, values)
        assert np.ravel(values["p"]) == approx(np.ravel(model.predict(data[:1])))


def test_a_column_may_have_the_name_of_a_tables_own():
    data = PATIENTS.rename(columns={"g": "estimate", "smoke": "contrast", "age": "variable"})
    table = fit("y ~ variable + contrast * estimate", data).effects("contrast", by="estimate")
    assert numbers(table) == approx(
        numbers(fit("y ~ age + smoke * g", PATIENTS).effects("smoke", by="g"))
    )


def test_a_name_within_another_does_not_choose_the_axis():
    labels = [
        goodness_of_fit(f"dead / 20 ~ ldose + {square}", MOTHS.assign(**{square: MOTHS.ldose**2}))
        .plot_fit()
        .get_xlabel()
        for square in ("ldose2", "square")
    ]
    assert labels[0] == labels[1]


def test_a_tensor_of_plain_columns_is_refused():
    with pytest.raises(InputError, match="smooths are not supported"):
        fit("y ~ te(age, bmi)", PATIENTS)
    assert len(fit("y ~ 0 + te(cr(age, df=3), cr(bmi, df=3))", PATIENTS).coefficients()) == 9
