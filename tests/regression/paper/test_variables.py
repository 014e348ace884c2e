import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from logitgof import InputError, fit
from tests.models.cases import DATA, REGRESSIONS
from tests.support import glm, public

FIGURES = ["estimate", "low", "high"]
CRUDE = [f"crude_{name}" for name in FIGURES]
BIRTHS = public("MASS::birthwt")


def estimated(table):
    return table.to_frame().dropna(subset="low").reset_index(drop=True)


def test_the_rows_are_those_of_statsmodels_and_of_a_count():
    births = BIRTHS.assign(age=BIRTHS.age.where(BIRTHS.index % 20 > 0))
    table = fit("low ~ age + smoke", births).table(crude=True, per={"age": 5})
    rows, complete = table.to_frame().set_index(["variable", "level"]), births.dropna()
    counts = complete.groupby("smoke").low.agg(["sum", "size"])
    assert_allclose(rows.loc["smoke", ["events", "n"]], counts)
    for name, step in ("age", 5), ("smoke", 1):
        for columns, terms in (FIGURES, "age + smoke"), (CRUDE, name):
            peer = glm(f"low ~ {terms}", complete)
            expected = np.exp(step * np.r_[peer.params[name], peer.conf_int().loc[name]])
            assert_allclose(rows.loc[name].iloc[-1][columns].astype(float), expected, rtol=1e-5)
    assert "1 (reference)" in str(table)
    assert "per 5" in str(table)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_model_has_its_effects_and_those_of_each_variable_alone(name):
    case = REGRESSIONS[name]
    model = case.fit("np.log(x) + g")
    rows = estimated(model.table(crude=True)).query("variable == 'g'")
    expected = model.effects("g")
    assert_allclose(np.sort(rows.estimate), np.sort(expected.estimate))
    # A factor alone cannot tell a background from a baseline, and nominal(o) is a variable's.
    if "background" not in case.options:
        own = "" if name == "nominal" else case.own_terms
        alone = case._replace(own_terms=own).fit("g").effects("g")
        assert_allclose(np.unique(rows[CRUDE].round(8)), np.unique(alone[FIGURES].round(8)), 1e-4)


def test_a_u_is_shown_on_both_sides_of_the_median():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=1 * (DATA.z**2 + rng.logistic(size=len(DATA)) > 1))
    for terms in "z + I(z**2)", "z + square":
        rows = fit(f"y ~ {terms}", data.assign(square=data.z**2)).table(crude=True).to_frame()
        assert list(rows.low.isna()) == [False, False, True, False, False]
        assert rows.low.iloc[[0, -1]].gt(1).all()
        assert_allclose(rows.crude_estimate, rows.estimate, rtol=1e-6)


def test_a_number_that_only_jumps_has_the_rows_of_its_bands():
    births = BIRTHS.assign(old=BIRTHS.age > 32)
    rows = fit("low ~ I(age > 32)", births).table(crude=True).to_frame()
    expected = fit("low ~ old", births).table(crude=True).to_frame()
    assert list(rows.level) == ["14 to 32", "33 to 45"]
    assert_allclose(rows.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-5)


@pytest.mark.parametrize("terms", ["b + c", "a + b + c"])
def test_dummies_of_a_factor_have_its_counts(terms):
    data = DATA.join(pd.get_dummies(DATA.g, dtype=int)).assign(half=DATA.index % 2)
    dummies, factor = fit(f"y ~ {terms}", data), fit("y ~ g", data)
    rows, expected = dummies.table(crude=True).to_frame(), factor.table(crude=True).to_frame()
    assert_allclose(rows.iloc[:, 2:], expected.iloc[[0, 1, 0, 2], 2:], rtol=1e-5)
    rows, expected = (
        dummies.subgroups("b", "half"),
        factor.subgroups("g", "half", values=["a", "b"]),
    )
    assert_allclose(rows.to_frame().reference_n, expected.to_frame().reference_n)


def test_imputed_copies_are_pooled_in_the_crude_models_too():
    rng = np.random.default_rng(0)
    copies = [
        DATA.assign(z=DATA.z.where(DATA.index % 3 > 0, rng.normal(size=len(DATA))))
        for _ in range(3)
    ]
    rows = estimated(fit("y ~ z + g", copies).table(crude=True))
    assert_allclose(rows.loc[:0, CRUDE], fit("y ~ z", copies).effects()[FIGURES], rtol=1e-6)


def test_an_offset_has_no_row_and_stays_in_the_crude_model():
    rows = estimated(fit("y ~ z + g + offset(o)", DATA).table(crude=True))
    assert set(rows.variable) == {"z", "g"}
    assert_allclose(rows.loc[:0, CRUDE], fit("y ~ z + offset(o)", DATA).effects("z")[FIGURES])
    with pytest.raises(InputError, match="offset"):
        fit("y ~ offset(o)", DATA).table()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"labels": {"nothing": "A"}}, "nothing"),
        ({"labels": {("g", "q"): "A"}}, "'q'"),
        ({"per": {"g": 2}}, "'g'"),
        ({"per": {"z": 0}}, "per"),
        ({"scale": "slope"}, "scale"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit("y ~ z + g", DATA).table(**options)


def test_no_text_of_a_long_forest_plot_overlaps_or_leaves_the_figure():
    names = [f"Hospital of $a$ very long name, in the district {k}" for k in range(30)]
    data = DATA.assign(site=pd.Series(names)[DATA.index % 30].to_numpy())
    ax = fit("y ~ site + z", data).table(crude=True).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) > 150
    assert not any(box.count_overlaps(boxes[:place]) for place, box in enumerate(boxes))
    page = ax.figure.bbox
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    plt.close(ax.figure)


def test_a_curve_against_a_reference_and_stacked_bars_show_the_models_numbers():
    model = fit("y ~ z", DATA)
    ax = model.plot_means("z", reference=0.5)
    z, odds_ratio = ax.lines[0].get_data()
    assert_allclose(odds_ratio, np.exp(glm("y ~ z", DATA).params["z"] * (np.array(z, float) - 0.5)))
    ratings = REGRESSIONS["ordinal"].fit("g")
    widths = [bar.get_width() for bar in ratings.plot_means("g", stacked=True).patches]
    assert_allclose(np.reshape(widths, (3, 3)).T.ravel(), ratings.means("g").estimate)
    assert_allclose(model.means().estimate, DATA.y.mean())
    plt.close("all")
