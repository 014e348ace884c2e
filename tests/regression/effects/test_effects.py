"""Means and effects, against their definitions: set a column, predict, and average."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import InfeasibleTestError, InputError, LikelihoodRatioTest, drop1, fit, refine
from tests.models.cases import DATA, FITS, IN_SETS, REGRESSIONS
from tests.support import doses, ungrouped

with_risks = pytest.mark.parametrize("name", [name for name in REGRESSIONS if name not in IN_SETS])
TERMS = "ns(x, 2) * g + z"


def mean_at(model, data=DATA, weights=None, **values):
    p = model.predict(data.assign(**values), random_effects="average").to_numpy()
    return np.ravel(np.average(p, 0, weights))


@with_risks
def test_every_scale_follows_its_definition(name):
    model = REGRESSIONS[name].fit(TERMS)
    weights = DATA.w if "sampling_weights" in REGRESSIONS[name].options else None
    low, high = (
        mean_at(model, weights=weights, x=value) for value in DATA.x.quantile([0.25, 0.75])
    )
    assert model.means("x").estimate[: len(low)].tolist() == approx(low)
    assert model.effects("x", scale="difference").estimate.tolist() == approx(high - low)
    assert model.effects("x", scale="ratio").estimate.tolist() == approx(high / low)
    below, above = (mean_at(model, weights=weights, z=DATA.z + step) for step in (-1e-5, 1e-5))
    assert model.effects("z", scale="slope").estimate.tolist() == approx(
        (above - below) / 2e-5, rel=1e-4
    )
    table, own = model.means("z", [1], by="g", at={"x": 2}), DATA.g == "c"
    wanted = mean_at(model, DATA[own], None if weights is None else weights[own], x=2, z=1)
    assert table.estimate[table.g == "c"].tolist() == approx(wanted)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_odds_ratio_of_a_plain_term_is_its_coefficient(name):
    model = REGRESSIONS[name].fit(TERMS)
    table, columns = model.coefficients(odds_ratios=True), ["estimate", "low", "high", "pvalue"]
    wanted = table[table.index.get_level_values(-1) == "z"][columns].to_numpy()
    assert model.effects("z", [0, 1])[columns].to_numpy() == approx(wanted)
    whole = model.effects()
    assert set(whole.variable) >= {"x", "g", "z"} and whole.estimate.notna().all()
    assert "averaged over the interaction of x and g" in " ".join(whole.attrs["notes"])
    if name == "nominal":
        assert whole.outcome[-3:].tolist() == ["all", "low/mid", "mid/high"]


@pytest.mark.parametrize("name", FITS)
def test_statsmodels_fits_have_effects(name):
    model = fit(FITS[name].from_formula("np.log(x) + z * g"))
    wanted = mean_at(model, g="b") - mean_at(model, g="a")
    assert model.effects("g", ["a", "b"], scale="difference").estimate.tolist() == approx(wanted)


def test_a_variable_works_through_offsets_factors_dates_gaps_and_random_slopes():
    data = DATA.assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(100 * DATA.o), "D"),
        gappy=DATA.z.where(DATA.id % 5 > 0),
        dose=DATA.id % 3 * 10,
        flag=DATA.z > 1,
        text=DATA.w.round(1).astype(str),
    )
    terms = (
        "offset(log(x)) + day + ifelse(is.na(gappy), 0, gappy) + is.na(gappy) + factor(dose) + "
        "flag + text + relevel(g, 'b')"
    )
    model = fit(f"y ~ {terms} + (z | stratum)", data)
    for variable in "x", "day", "gappy", "dose", "flag", "text", "g", "z":
        table = model.means(variable)
        wanted = [mean_at(model, data, **{variable: value})[0] for value in table[variable]]
        assert table.estimate.tolist() == approx(wanted)
    table = model.effects().set_index("variable")
    assert table.contrast["dose"].tolist() == ["10 vs 0", "20 vs 0"]
    assert (
        table.contrast["g"].tolist() == ["a vs b", "c vs b"]
        and table.contrast["flag"] == "True vs False"
    )
    assert model.effects("x", [1, 3]).estimate.item() == approx(3)
    hour = pd.Timedelta(hours=1)
    slope = 12 * (
        mean_at(model, data, day=data.day + hour) - mean_at(model, data, day=data.day - hour)
    )
    assert model.effects("day", scale="slope").estimate.tolist() == approx(slope, rel=1e-2)


def test_a_groups_label_is_no_variable():
    model = fit("y ~ z + ave(z, stratum) + (1 | stratum)", DATA)
    assert model.effects().variable.tolist() == drop1(model, by="variable").index.tolist() == ["z"]


def test_an_offset_of_numbers_stays_with_its_rows():
    found = fit("y ~ z + offset(log(x))", DATA, offset=DATA.o.to_numpy()).means("x")
    pd.testing.assert_frame_equal(found, fit("y ~ z + offset(log(x) + o)", DATA).means("x"))


def test_counts_and_single_rows_give_the_same_table():
    grouped = fit("y / n ~ log(x) * g + z", doses())
    single = fit("hit ~ log(x) * g + z", ungrouped(doses()))
    for scale in "odds_ratio", "difference", "slope":
        pd.testing.assert_frame_equal(grouped.effects(scale=scale), single.effects(scale=scale))


def test_a_control_group_can_be_set_and_averaged_over():
    data = doses().assign(x=lambda d: d.x - 1)
    model = fit("y / n ~ log(x) + g", data, background=0.1)
    assert model.means("x", [0, 3]).estimate.tolist() == approx([0.1, *mean_at(model, data, x=3)])
    assert model.means("g").estimate[0] == approx(mean_at(model, data, g="a")[0])
    assert model.effects("g").estimate.item() == approx(
        np.exp(model.coefficients().estimate["g[T.b]"])
    )


def test_pairs_of_equal_groups_have_the_law_of_the_range():
    data = pd.DataFrame({"g": list("abcd"), "y": [4900, 5000, 5060, 5170], "n": 10_000})
    table = fit("y / n ~ g", data).effects("g", pairwise=True)
    t = stats.norm.isf(table.pvalue / 2)
    assert table.adjusted_pvalue.tolist() == approx(
        stats.studentized_range.sf(t * 2**0.5, 4, np.inf), rel=0.01
    )


def test_what_the_data_do_not_determine_is_nan_with_the_reason():
    data = DATA[(DATA.g != "c") | (DATA.z < 0)].assign(side=lambda d: np.where(d.z < 0, "l", "r"))
    model = fit("y ~ g * side", data)
    for scale in "odds_ratio", "difference":
        table = model.effects("g", scale=scale)
        assert table.estimate.isna().tolist() == [False, True]
        assert "do not determine" in " ".join(table.attrs["notes"])
        assert model.effects("g", scale=scale, at={"side": "l"}).estimate.notna().all()
    table = fit("y ~ z + stratum + strata(id)", DATA).effects()
    assert table.estimate.isna().tolist() == [False, True]
    assert "outside the data" in " ".join(fit("y ~ z", DATA).means("z", [0, 9]).attrs["notes"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.means("Z"), "Did you mean 'z'.*variables are 'x', 'g', 'z'"),
        (lambda m: m.effects("g", ["a", "d"]), "levels are 'a', 'b', 'c'"),
        (lambda m: m.effects("z", ["low", "high"]), "takes numbers"),
        (lambda m: m.effects("z", 1), "two values"),
        (lambda m: m.effects("z", scale="risk"), "'difference'"),
        (lambda m: m.effects("g", scale="slope"), "scale='difference'"),
        (lambda m: m.effects("g", by="g"), "cannot be in by="),
        (lambda m: m.effects("g", by="z"), "at="),
        (lambda m: m.means("g", at={"w": 1}), "not a variable"),
        (lambda m: m.effects(values=[0, 1]), "needs a variable"),
        (lambda m: REGRESSIONS["matched"].fit().means("z"), "effects"),
        (lambda m: REGRESSIONS["matched"].fit().effects(scale="ratio"), "odds_ratio"),
        (lambda m: fit("y ~ z", DATA, link="probit").effects(scale="odds_ratio"), "'ratio'"),
        (lambda m: fit(FITS["Logit"].from_formula("I(z - z.mean())")).means("z"), "other rows"),
    ],
)
def test_a_bad_question_is_told_what_is_possible(call, words):
    with pytest.raises((InputError, InfeasibleTestError), match=words):
        call(fit(f"y ~ {TERMS}", DATA))


def test_the_pictures_draw_the_tables():
    model = fit(f"y ~ {TERMS}", DATA)
    x, drawn = model.plot_means("x", by="g").lines[1].get_data()
    assert np.asarray(drawn) == approx(
        model.means("x", x, by="g").query("g == 'b'").estimate.to_numpy()
    )
    assert model.plot_means("g").lines[0].get_ydata() == approx(
        model.means("g").estimate.to_numpy()
    )
    ax = model.plot_effects()
    assert ax.lines[0].get_xdata() == approx(model.effects().estimate.to_numpy())
    assert ax.get_xscale() == "log"
    assert "g: b vs a" in [label.get_text() for label in ax.get_yticklabels()]
    plt.close("all")


@pytest.mark.parametrize("name", ["binomial", "ordinal", "matched", "clustered"])
def test_drop1_tests_all_the_terms_of_a_variable_together(name):
    model = REGRESSIONS[name].fit(TERMS)
    table = drop1(model, by="variable")
    assert table.df.to_dict() == {"x": 6, "g": 6, "z": 1} and table.index.name == "variable"
    if name != "clustered":
        test = LikelihoodRatioTest(REGRESSIONS[name].fit("g + z"), model)
        assert table.statistic["x"] == approx(test.statistic)


def test_refine_keeps_the_terms_of_a_variable_and_says_if_the_fault_lies_there():
    data = DATA.assign(
        y=1 * (np.random.default_rng(0).random(600) < special.expit(DATA.eta + DATA.o**2 * 4))
    )
    better = refine("y ~ x + z + o", data, keep="x")
    assert better.formula.startswith("y ~ x + z + ") and "o**2" in better.formula
    assert "x" not in better.formula[6:] and "lies in 'x', which keep=" in str(better).replace(
        "\n ", ""
    )
    assert ".model.effects()" in str(better) and "chose the terms" in str(better.model.effects())
    with pytest.raises(InputError, match="keep"):
        refine("y ~ x + z", data, keep="arm")
