"""Rule 12: following a note mends what it names, and a sound analysis has few."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.io.stata import StataMissingValue
from pytest import approx
from scipy import special

from logitgof import (
    GoodnessOfFit,
    InputError,
    MultinomialTest,
    datasets,
    drop1,
    fit,
    goodness_of_fit,
)
from tests.models.cases import DATA, REGRESSIONS, report_on
from tests.rules.studies import COMPOUNDS, PATIENTS, every_regression, tables
from tests.support import noted, public, said


@every_regression
def test_a_sound_analysis_has_three_notes_at_most(name):
    model = REGRESSIONS[name].fit(data=DATA.assign(z=DATA.z.where(DATA.index > 5)))
    for table in *tables(name, model), model.cov_params():
        assert len(table.attrs["notes"]) <= 3 and "Caution" not in said(table)
        assert len(said(table)) < 600


@every_regression
def test_a_code_for_missing_leads_every_table(name):
    data = DATA.assign(z=DATA.z.where(DATA.index % 33 > 0, 999))
    model = REGRESSIONS[name].fit(data=data)
    for table in model.coefficients("wald"), model.effects(method="wald"), model.cov_params():
        cautions = [note for note in table.attrs["notes"] if note.startswith("Caution: ")]
        assert list(table.attrs["notes"][: len(cautions)]) == cautions and "In z, 999" in str(
            cautions
        )
    assert "<strong>Caution: " in table._repr_html_()


@pytest.mark.parametrize(
    ("column", "code"), [("smoke", 9), ("smoke", -9), ("smoke", 99), ("age", -1), ("bmi", 0)]
)
def test_each_kind_of_code_is_named_until_it_is_dealt_with(column, code):
    data = PATIENTS.assign(**{column: PATIENTS[column].where(PATIENTS.index % 33 > 0, code)})
    assert noted(fit(f"y ~ {column}", data), f"In {column}, {code} stands apart")
    assert not noted(fit(f"y ~ {column} + I({column} == {code})", data), "stands apart")
    assert not noted(fit(f"y ~ {column}", PATIENTS), "stands apart")


def test_pooled_single_outcomes_are_never_called_overdispersed():
    survey = sm.datasets.fair.load_pandas().data
    counted = public("datasets::Titanic")
    for model in (
        fit("I(affairs > 0) ~ yrs_married + religious", survey),
        fit("rel ~ age", public("survival::nwtco")),
        fit("Survived ~ Class + Sex", counted, weights="Freq"),
    ):
        assert not noted(model, "overdispersion") and drop1(model).reliable.all()


def test_the_remedy_for_overdispersed_counts_widens_the_limits():
    seeds = public("aod::orob2")
    plain, mended = (
        fit("y / n ~ seed + root", seeds, dispersion=how) for how in (None, "williams")
    )
    assert noted(plain, "dispersion='williams'") and not noted(mended, "Caution")
    assert (mended.coefficients().std_error > plain.coefficients().std_error).all()


def test_rounded_risks_have_the_slope_of_those_that_are_not_set_aside():
    r = np.random.default_rng(0)
    risks = special.expit(r.normal(-3, 2, 20_000))
    y, p = r.random(len(risks)) < risks, risks.round(2)
    table = GoodnessOfFit.from_predictions(y, p).performance()
    is_open = (p > 0) & (p < 1)
    line = sm.Logit(y[is_open], sm.add_constant(special.logit(p[is_open]))).fit(disp=False)
    assert table.loc["slope", :"std_error"].tolist() == approx([line.params[1], line.bse[1]])


@pytest.mark.parametrize(
    ("call", "named", "unnamed"),
    [
        (lambda m: m.effects(scale="risk_ratio"), "called 'ratio'", "odds"),
        (lambda m: m.effects(scale="RD"), "called 'difference'", "odds"),
        (lambda m: m.effective_dose([]), "response is empty", "@"),
        (
            lambda m: MultinomialTest.from_formula("~ smoke + g", PATIENTS),
            "cells are equal.*chi2_c",
            "@",
        ),
        (lambda m: report_on("binomial").brier_score, r"performance\(\)", "summary"),
        (
            lambda m: fit("k / 20 ~ log(dose) + (1 | g)", COMPOUNDS, background=True, cluster="g"),
            "keep one",
            "inf",
        ),
        (
            lambda m: fit(
                "y ~ age", PATIENTS.assign(age=[StataMissingValue(102), *PATIENTS.age[1:]])
            ),
            r"'\.a'.*NaN",
            "@",
        ),
    ],
)
def test_a_message_gives_the_true_reason(call, named, unnamed):
    with pytest.raises(InputError, match=named) as error:
        call(fit("y ~ age", PATIENTS))
    assert unnamed not in str(error.value)


@pytest.mark.parametrize(
    "levels", [("1_Good", "2_Fair", "3_Poor"), ("1st", "2nd", "3rd"), ("1 low", "2 mid", "3 top")]
)
def test_numbered_labels_and_a_missing_response_get_no_advice(levels):
    data = PATIENTS.assign(g=PATIENTS.g.map(dict(zip("abc", levels, strict=True))))
    (note,) = fit("y ~ g", data.assign(y=data.y.where(data.index > 99))).notes
    assert "convert" not in note and "impute" not in note
    assert noted(fit("y ~ g", data.assign(g=data.g.where(data.index > 99))), "impute")


@every_regression
def test_a_heading_counts_trials_only_where_rows_have_several(name):
    heading = str(report_on(name).model).split("---")[0]
    assert ("trials" in heading) == ("trials" in REGRESSIONS[name].options)


def test_a_table_follows_the_display_options_of_pandas():
    table = fit("y ~ factor(age %/% 2)", PATIENTS).cov_params()
    with pd.option_context("display.notebook_repr_html", False, "display.max_columns", None):
        assert table._repr_html_() is None and "..." not in repr(table[:2])


def test_an_equation_takes_a_level_of_the_index():
    assert "(g == 'b')" in fit("y ~ g", PATIENTS.set_index("g")).equation()


@pytest.mark.parametrize("share", [0.01, 0.1, 0.9])
def test_a_dose_is_drawn_in_doses_with_its_label_inside_the_axes(share):
    report = goodness_of_fit(
        "tumors / mice ~ log(dose)", datasets.load("aaf_mice"), background=True
    )
    ax = report.plot_fit(effective_dose=share)
    (label,), frame = ax.texts, ax.get_window_extent()
    assert (ax.get_xlabel(), ax.get_xscale()) == ("dose", "log")
    assert frame.count_contains(label.get_window_extent().corners()) == 4


def test_pictures_say_which_line_is_which():
    small, large = report_on("binomial"), report_on("clustered")
    legend = large.plot_roc(small.plot_roc(), label="clustered").get_legend()
    assert [text.get_text()[:9] for text in legend.get_texts()] == ["y ~ np.lo", "clustered"]
    lines = {line.get_label(): line.get_linestyle() for line in small.plot_effect("z").lines}
    assert (lines["the model"], lines["next best shape"]) == ("-", "--")
    herds = goodness_of_fit("incidence / size ~ factor(period) + (1 | herd)", public("lme4::cbpp"))
    assert "outside its band" not in [line.get_label() for line in herds.plot_term("period").lines]
