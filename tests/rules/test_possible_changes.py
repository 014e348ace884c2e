"""Rule 9: a model has the same effects however its terms were written, or NaN and the reason."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import InputError, fit, goodness_of_fit, validate
from tests.models.cases import DATA, IN_SETS, REGRESSIONS
from tests.rules.studies import COMPOUNDS, PATIENTS, every_regression, numbers, scales
from tests.support import public, said

WITH_COLUMNS = DATA.assign(
    square=DATA.z**2,
    log_x=np.log(DATA.x),
    both=DATA.z * DATA.x,
    b=DATA.g == "b",
    c=1 * (DATA.g == "c"),
)


@every_regression
def test_derived_columns_and_dummies_give_the_tables_of_their_formula(name):
    written = REGRESSIONS[name].fit("x + z + I(z^2) + log(x) + z:x + g")
    given = REGRESSIONS[name].fit("x + z + square + log_x + both + b + c", WITH_COLUMNS)
    for scale in scales(name):
        table = given.effects(scale=scale)
        assert numbers(table) == approx(numbers(written.effects(scale=scale)), rel=1e-3, abs=1e-5)
    assert "'square' is a function of 'z'" in said(table) and "exclude each other" in said(table)
    if name not in IN_SETS:
        found = given.means("x", at={"z": 1, "b": True})
        assert numbers(found) == approx(
            numbers(written.means("x", at={"z": 1, "g": "b"})), rel=1e-3
        )
        assert given.effects("both").estimate.isna().all()


@pytest.mark.parametrize("name", [name for name in REGRESSIONS if name not in IN_SETS])
def test_a_slope_is_taken_between_the_jumps(name):
    data = DATA.assign(z=DATA.z.round(1), count=np.floor(DATA.x).clip(0, 4))
    model = REGRESSIONS[name].fit("z + I(z >= 0.5) + I(count == 0)", data)
    table = model.effects(["z", "count"], scale="slope")
    rises = [
        model.predict(data.assign(z=data.z + step), random_effects="average") for step in (0, 1e-6)
    ]
    weights = data.w if "sampling_weights" in REGRESSIONS[name].options else None
    wanted = np.ravel(np.average((rises[1] - rises[0]).to_numpy(), 0, weights)) / 1e-6
    assert table.estimate[table.variable == "z"].tolist() == approx(wanted, rel=1e-3, abs=1e-6)
    assert table.estimate[table.variable == "count"].isna().all()
    assert "between its jumps" in said(table) and "only jumps" in said(table)


@pytest.mark.parametrize(
    ("column", "term"),
    [
        (lambda d: np.log(d.age).round(3), "log(age)"),
        (lambda d: np.float32(d.age**2 / 100), "I(age^2)"),
        (lambda d: (d.age - 47.3) ** 3, "I((age - 47.3)^3)"),
        (lambda d: d.age**1.5, "I(age^1.5)"),
        (lambda d: np.maximum(d.age - 50, 0), "pmax(age - 50, 0)"),
        (lambda d: np.sin(d.age / 10), "sin(age / 10)"),
        (lambda d: d.age >= 65, "I(age >= 65)"),
        (lambda d: pd.cut(d.age, [0, 40, 60, 99]).astype(str), "cut(age, c(0, 40, 60, 99))"),
        (lambda d: d.age * (d.g == "b"), "I(age * (g == 'b'))"),
        (lambda d: (d.age - 50) * (d.bmi - 27), "I((age - 50) * (bmi - 27))"),
        (lambda d: 100 * d.bmi / d.age**2, "I(bmi / age^2)"),
    ],
)
def test_any_function_of_other_columns_moves_with_them(column, term):
    """Between the values that occur, as at a kink, the column does not say what the curve does."""
    data = PATIENTS.assign(v=column)
    given, written = (fit(f"y ~ age + bmi + g + {last}", data) for last in ("v", term))
    for scale in "odds_ratio", "slope":
        found, wanted = (model.effects(["age", "bmi"], scale=scale) for model in (given, written))
        assert numbers(found)[:, :3] == approx(numbers(wanted)[:, :3], rel=0.02)


def test_the_listed_square_and_dummies():
    mroz = public("wooldridge::mroz")
    model = fit("inlf ~ nwifeinc + educ + expersq + exper + age + kidslt6 + kidsge6", mroz)
    table = model.effects().set_index("variable")
    assert table.estimate.exper == approx(4.98, abs=0.005) and "expersq" not in table.index
    assert model.effects("expersq", [16, 225]).estimate.item() == approx(4.98, abs=0.005)
    titanic = public("carData::TitanicSurvival")
    titanic = titanic.join(pd.get_dummies(titanic.passengerClass, prefix="c"))
    for dummies in "c_2nd + c_3rd", "c_1st + c_2nd + c_3rd":
        table = fit(f"survived ~ sex + age + {dummies}", titanic).effects(scale="difference")
        assert table.estimate[table.variable == "c_2nd"].item() == approx(-0.227, abs=5e-4)


def test_columns_that_only_go_together_stay_apart():
    """In these births no mother has both hypertension and uterine irritability."""
    r = np.random.default_rng(1)
    close = PATIENTS.assign(later=PATIENTS.bmi + r.normal(0, 0.4, 600), site=PATIENTS.index % 5)
    close = close.assign(beds=r.integers(50, 900, 5)[close.site], urban=close.site < 2)
    for formula, data in (
        ("low ~ ht + ui + lwt + age", public("MASS::birthwt")),
        ("y ~ bmi + later + beds + urban", close),
    ):
        words = said(fit(formula, data).effects())
        assert "function of" not in words and "exclude" not in words


def test_a_step_has_its_own_odds_ratio_but_a_difference_only_at_its_edge():
    model = fit("y ~ age + old", PATIENTS.assign(old=1 * (PATIENTS.age >= 65)))
    assert model.effects("old").estimate.item() == approx(np.exp(model.coefficients().estimate.old))
    table = model.effects("old", scale="difference")
    assert np.isnan(table.estimate.item()) and "at=" in said(table)
    assert np.isfinite(model.effects("old", scale="difference", at={"age": 65}).estimate.item())


def test_slopes_at_jumps_poles_and_over_ten_decades():
    model = fit("y ~ age + I(age >= 65)", PATIENTS)
    assert model.effects(scale="slope").estimate.item() == approx(0.0098, abs=5e-5)
    births = public("MASS::birthwt")
    model = fit("low ~ ptl + I(ptl == 0) + sqrt(ftv)", births)
    table, p = model.effects(scale="slope"), model.predict()
    assert table.estimate[0] == approx(
        np.mean(p * (1 - p)) * model.coefficients().estimate.ptl, rel=1e-4
    )
    assert np.isnan(table.estimate[1]) and "vertical" in said(table)
    dose = 10.0 ** np.arange(-6, 5)
    model = fit(
        "k / 100 ~ log(dose)",
        {"dose": dose, "k": np.round(100 * special.expit(0.3 * np.log(dose)))},
    )
    p, slope = model.predict(), model.coefficients().estimate.iloc[1]
    assert model.effects(scale="slope").estimate.item() == approx(
        np.mean(p * (1 - p) * slope / dose), rel=1e-4
    )


def test_subgroups_of_a_model_without_the_interaction_open_by_saying_so():
    notes = fit("y ~ smoke + g", PATIENTS).effects("smoke", by="g").attrs["notes"]
    assert (
        notes[0].startswith("Caution: The model has no interaction") and "`smoke * g`" in notes[0]
    )
    assert "Caution" not in said(fit("y ~ smoke * g", PATIENTS).effects("smoke", by="g"))


def test_a_label_tells_a_line_from_a_factor():
    children = public("KMsurv::pneumon")
    line, factor = (
        fit(f"hospital ~ {term}", children).effects() for term in ("race", "factor(race)")
    )
    assert (line.contrast[0], factor.contrast[0]) == ("2 vs 1 (numeric)", "2 vs 1")


def test_numbers_count_days_and_text_is_read_as_dates():
    data = PATIENTS.assign(days=10 * PATIENTS.age, stay=pd.to_timedelta(10 * PATIENTS.age, "D"))
    found, wanted = (
        fit(f"y ~ {name}", data).effects(name, [300, 700]) for name in ("stay", "days")
    )
    assert numbers(found) == approx(numbers(wanted))
    model = fit("y ~ day", data.assign(day=pd.Timestamp("2020-01-01", tz="CET") + data.stay))
    wanted = model.predict({"day": [pd.Timestamp("2021-02-01", tz="CET")]}).item()
    assert model.predict({"day": ["2021-02-01"]}).item() == wanted
    with pytest.raises(InputError, match="year first"):
        model.predict({"day": ["01/02/2021"]})


def test_a_factor_that_is_left_with_one_level_has_a_note():
    data = PATIENTS.assign(bmi=PATIENTS.bmi.where(PATIENTS.g == "a"))
    table = fit("y ~ bmi + g", data).effects()
    assert table.variable.tolist() == ["bmi"] and "g has one level" in said(table)


@pytest.mark.parametrize("terms", ["age + outside", "outside"])
def test_a_callers_variable_is_not_taken_for_other_rows(terms):
    outside = PATIENTS.bmi.to_numpy()
    model = fit(f"y ~ {terms}", PATIENTS)
    assert model.predict(PATIENTS).tolist() == approx(model.predict().tolist())
    other = PATIENTS[::-1].reset_index(drop=True)
    with pytest.raises(InputError, match="outside the data"):
        model.predict(other)
    assert model.predict(other.assign(outside=outside[::-1]))[0] == approx(model.predict()[599])


@pytest.mark.usefixtures("without_bootstrap")
def test_an_inactive_compound_stays_at_the_background():
    model = fit("k / 20 ~ log(dose) + g", COMPOUNDS, background=True)
    row = model.coefficients().loc["g[T.c]"]
    assert row.estimate == -np.inf and -5 < row.high < -3
    assert model.predict()[12:].tolist() == approx([model.background] * 6)
    assert validate(model, folds=3, n_resamples=1).to_frame().estimate.auc > 0.8
    assert goodness_of_fit(model).performance().estimate.notna().all()


@pytest.mark.parametrize("label", ["control", "Control", "vehicle"])
def test_a_label_that_only_controls_have_has_no_effect(label):
    data = COMPOUNDS.assign(g=lambda d: d.g.where(d.dose > 0, label))
    model = fit("k / 20 ~ log(dose) + g", data, background=True)
    table = model.effects("g", ["a", "b", label], scale="difference")
    assert table.estimate.isna().tolist() == [False, True]


@pytest.mark.parametrize("decimals", [1, 6])
def test_a_ratio_is_the_derived_column_in_any_order_of_the_terms(decimals):
    r = np.random.default_rng(1)
    data = PATIENTS.assign(cm=r.integers(150, 195, 600), kg=r.integers(50, 110, 600))
    data["bmi"] = (data.kg / (data.cm / 100) ** 2).round(decimals)
    wanted = fit("y ~ cm + kg + I(kg / cm**2)", data).effects().set_index("variable").estimate
    for terms in "bmi + cm + kg", "kg + bmi + cm", "bmi + kg + cm":
        found = fit(f"y ~ {terms}", data).effects().set_index("variable").estimate
        assert found.to_dict() == approx(wanted.to_dict(), rel=0.02)


def test_a_cycle_is_no_curve_and_distant_groups_are_no_band():
    dates = pd.date_range("2001-01-01", periods=365)
    days = PATIENTS[:365].assign(t=dates.day_of_year, day=dates.day)
    flowers = public("datasets::iris")[:100].assign(y=PATIENTS.y[:100].to_numpy())
    for formula, data in ("y ~ t + day", days), ("y ~ Species + `Petal.Length`", flowers):
        table = fit(formula, data).effects(scale="difference")
        assert table.estimate.notna().tolist() == [True, True]
        assert "function of" not in said(table)


def test_a_slope_along_separated_data_is_nan_and_other_slopes_stay():
    steps = {"x": [1, 2, 3, 4, 5, 5, 6, 7, 8, 9], "y": [0] * 5 + [1] * 5}
    table = fit("y ~ x", steps).effects(scale="slope")
    assert table.loc[:, "estimate":].isna().all(axis=None) and "may be a step" in said(table)
    separated = PATIENTS.assign(y=PATIENTS.y * (PATIENTS.g != "a"))
    assert fit("y ~ age + g", separated).effects("age", scale="slope").low.item() > 0
