import math
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import special
from sklearn.metrics import roc_auc_score

from logitgof import GoodnessOfFit, InputError, PearsonTest, goodness_of_fit, refine
from tests.support import doses, glm, public, ungrouped


def drawn(truth, rows=3000, seed=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "pay": rng.lognormal(3, 1.2, rows),
            "debt": rng.lognormal(size=rows) * (rng.random(rows) < 0.5),
            "g": rng.choice(list("abc"), rows),
        }
    )
    return data.assign(y=1 * (rng.random(rows) < special.expit(truth(data))))


def crooked(d):
    return np.log(d.pay) - 3.5 + 0.4 * d.x**2 + 0.8 * d.x * (d.g == "b")


@pytest.mark.parametrize(
    ("truth", "advice"),
    [
        (lambda d: np.log(d.pay) - 3, "`np.log(pay)` in place of pay"),
        (lambda d: 0.5 * d.x**2 - 0.5 + 0.3 * d.x, "adding `I(x**2)`"),
        (lambda d: 1.2 * (d.debt == 0) + 0.3 * d.debt - 1, "adding `I(debt == 0)`"),
        (lambda d: d.x * (d.g == "a"), "adding `g:x`"),
    ],
)
def test_the_advice_is_the_truth(truth, advice):
    assert advice in goodness_of_fit("y ~ x + pay + debt + g", drawn(truth)).diagnosis


def test_the_quoted_change_is_that_of_the_refit():
    data = drawn(lambda d: np.log(d.pay) - 3)
    change = np.abs(glm("y ~ np.log(pay)", data).mu - glm("y ~ pay", data).mu).mean()
    assert f"by {change:.2g} on average" in goodness_of_fit("y ~ pay", data).diagnosis


@pytest.mark.parametrize("route", ["formula", "dot", "statsmodels", "arrays", "array fit"])
def test_every_route_arrives_at_a_formula_that_runs_and_predicts(route):
    data, new = drawn(crooked), drawn(crooked, 50, 1)
    if route.startswith("array"):
        data, new = (d.assign(g=1.0 * (d.g == "b")) for d in (data, new))
        X = sm.add_constant(data[["x", "pay", "g"]])
        given = (
            GoodnessOfFit.from_arrays(data.y, 1, X)
            if route == "arrays"
            else sm.Logit(data.y, X).fit(disp=False)
        )
        better = refine(given)
    elif route == "statsmodels":
        better = refine(glm("y ~ x + pay + g", data))
    else:
        better = refine("y ~ . - debt" if route == "dot" else "y ~ x + pay + g", data)
    steps, fit = better.steps, better.to_statsmodels()
    is_native = route in ("formula", "dot", "arrays")
    own = (
        PearsonTest.from_formula(better.formula, data).to_statsmodels()
        if is_native
        else glm(better.formula, data)
    )
    assert (
        list(steps) == ["term", "replaces", "df", "aic", "pvalue"]
        and steps.aic.is_monotonic_decreasing
    )
    assert (steps.pvalue[:-1] <= 0.05).all() and steps.pvalue.iloc[
        -1
    ] == better.report.pvalue > 0.05
    assert [steps.aic.iloc[-1], fit.aic, better.report.aic] == approx([own.aic] * 3)
    assert np.array(fit.predict(new)) == approx(np.array(own.predict(new)), rel=1e-5)
    assert np.abs(fit.predict(new) - special.expit(crooked(drawn(crooked, 50, 1)))).mean() < 0.03
    assert "passes" in str(better) and "optimistic" in str(better)


def test_the_rows_offset_and_margins_stay():
    data = drawn(crooked)
    data.loc[::7, "debt"] = np.nan
    better = refine(
        "y ~ pay * g + x + debt + offset(x / 5)", data, subset="x < 2", covariates={"w": data.x**3}
    )
    used = data.dropna().query("x < 2")
    terms = better.report._model.rows.terms
    mains = {term.factors for term in terms}
    assert all((factor,) in mains for term in terms for factor in term.factors)
    assert better.report.trials.sum() == len(used) and "offset(x / 5)" in better.formula
    again = goodness_of_fit(better.formula, data.assign(w=data.x**3), subset="x < 2")
    assert again.aic == approx(better.report.aic) and len(better.steps) > 2


def test_a_left_out_covariate_comes_in():
    data = drawn(lambda d: d.x + np.log(d.pay) - 3)
    better = refine(glm("y ~ x", data), covariates=data[["pay", "debt"]])
    assert better.formula == "y ~ x + np.log(pay)"


def test_it_says_why_it_stopped():
    assert "max_steps" in str(refine("y ~ x + pay + g", drawn(crooked), max_steps=1))
    spread = refine("y / n ~ group", public("aod::rabbits"))
    assert spread.steps.term[1] == "dispersion='williams'" and "nothing to test" in str(spread)
    true = refine("y ~ x", drawn(lambda d: d.x))
    assert true.formula == "y ~ x" and "optimistic" not in str(true)
    with pytest.raises(InputError, match="Predictions"):
        GoodnessOfFit.from_predictions([0, 1, 1], [0.2, 0.5, 0.6]).refine()


def test_a_table_of_frequencies_is_not_overdispersed():
    data, formula = public("datasets::Titanic"), "Survived ~ Class + Sex + Age"
    report = goodness_of_fit(formula, data, weights="Freq")
    row = report.tests["specification"].findings.set_index("term").loc["Class:Sex"]
    assert (row.statistic, row.pvalue) == approx((62.3, 1.9e-13), rel=0.03, abs=0)
    assert "Class:Sex" in report.diagnosis and "overdispers" not in report.diagnosis
    assert {"Class:Sex", "Class:Age"} <= set(report.refine().steps.term)


def test_a_saturated_model_ends_the_search():
    table = pd.DataFrame({"a": list("uuvv"), "b": list("stst"), "y": [10, 40, 40, 10], "n": 50})
    better = refine("y / n ~ a + b", table)
    assert (
        better.formula.endswith("a:b")
        and math.isnan(better.report.pvalue)
        and "nothing to test" in str(better)
    )
    assert better.to_statsmodels().deviance == approx(0, abs=1e-6) and not better.report.tests


def test_a_typing_error_and_a_code_for_missing_are_named():
    data = drawn(lambda d: 1.5 * d.x, 300)
    typed = data.copy()
    typed.loc[17, ["x", "y"]] = 150, 0
    assert "rests on row 17" in goodness_of_fit("y ~ x", typed).diagnosis
    coded = data.assign(x=np.where(data.index % 10, 40 + 10 * data.x, 999))
    assert re.search(
        r'I\(x == 999\).*999 .* code for "missing"', goodness_of_fit("y ~ x", coded).diagnosis
    )


def test_the_heading_has_events_aic_and_auc():
    data = ungrouped(doses())
    for report, fit in [
        (goodness_of_fit("hit ~ z", data), glm("hit ~ z", data)),
        (goodness_of_fit("y / n ~ z", doses()), glm("y + I(n - y) ~ z", doses())),
    ]:
        assert (report.aic, report.auc) == approx((fit.aic, roc_auc_score(data.hit, data.z)))
        assert f"104 events, AIC {fit.aic:.1f}, AUC {report.auc:.3f}" in str(report)
    p = [0.0, 1.0, 0.3, 0.6, 0.3, 1.0, 0.0]
    y = [0, 1, 1, 0, 0, 0, 1]
    assert GoodnessOfFit.from_predictions(y, p).auc == approx(roc_auc_score(y, p))


def test_a_bootstraps_floor_is_a_bound():
    assert re.search(
        r"\(p <= [\d.e-]+\)", str(goodness_of_fit("y ~ x", drawn(lambda d: 2 * d.x**2 - 2, 100)))
    )


def test_the_effect_is_drawn_on_the_links_scale():
    data = drawn(lambda d: 0.5 * d.x**2 - 0.5)
    report = goodness_of_fit("y ~ x", data)
    axes = report.plot()
    lines = {line.get_label(): line.get_data() for line in axes[0].lines}
    for label, formula in ("repaired", "y ~ x + I(x**2)"), ("the model", "y ~ x"):
        x, eta = lines[label]
        assert eta == approx(
            special.logit(glm(formula, data).predict(pd.DataFrame({"x": x}))).to_numpy(), abs=1e-6
        )
    x, seen = lines["data, in bins"]
    assert (
        np.abs(seen - (0.5 * x**2 - 0.5)).mean() < 0.2 and len({ax.get_title() for ax in axes}) == 3
    )
    assert [ax.get_xlabel() for ax in report.refine().plot()] == ["x"]
    assert [report.plot_effect(name).get_xlabel() for name in ("g", "pay")] == ["g", "pay"]


def test_a_square_of_small_integers_does_not_wrap_round():
    data = drawn(lambda d: 0.5 * d.x**2 - 0.5).assign(x=lambda d: (20 * d.x).round())
    narrow = refine(glm("y ~ x", data.astype({"x": np.int8})))
    assert narrow.steps.aic.tolist() == approx(refine(glm("y ~ x", data)).steps.aic.tolist())


def test_pooled_rows_that_stray_together_are_a_missing_term_or_clusters():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(-1, 1, 60), 30)
    data = pd.DataFrame(
        {"x": x, "y": rng.random(len(x)) < special.expit(x + np.repeat(rng.normal(0, 0.6, 60), 30))}
    )
    diagnosis = goodness_of_fit("y ~ x", data).diagnosis
    assert "cluster=" in diagnosis and "overdispers" not in diagnosis


def test_a_dose_table_with_a_control_gets_a_logarithm_that_takes_zero():
    table = pd.DataFrame({"dose": [0, 1, 3, 10, 30, 100], "dead": [0, 1, 4, 11, 17, 19], "n": 20})
    diagnosis = goodness_of_fit("dead / n ~ dose", table).diagnosis
    assert "`np.log1p(dose)`" in diagnosis and "overdispersion" not in diagnosis
    with pytest.raises(InputError, match="log1p"):
        goodness_of_fit("dead / n ~ log(dose)", table)


def test_a_repair_that_only_saves_parameters_is_not_said_to_rest_on_a_row():
    bang = "rcs(np.log1p(bang / 0.1), c(0, 0.8, 1.23, 1.62, 2.03, 2.79))"
    report = goodness_of_fit(
        f"yesno ~ {bang} * rcs(np.log(crl.tot), 5) + money + I(money == 0) + n000"
        " + np.log1p(dollar / 0.01) + I(dollar == 0) + np.log1p(make / 0.01) + I(make == 0)",
        public("DAAG::spam7"),
    )
    assert "rcs(np.log(`crl.tot`), 3)" in report.diagnosis
    assert "rests on" not in report.diagnosis


def test_a_wrong_link_is_not_chased_with_chance_interactions():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(1500, 8)), columns=list("abcdefgh"))
    data["y"] = rng.binomial(1, 0.2 + 0.6 * (data.sum(axis=1) + rng.logistic(size=1500) / 2 > 0))
    better = refine("y ~ .", data)
    assert better.steps.pvalue[0] < 0.05 and ":" not in better.formula
