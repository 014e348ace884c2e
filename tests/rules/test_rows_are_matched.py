"""Rule 10: no result depends on the order of rows, copies or categories, and none is dropped."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import GoodnessOfFit, InputError, fit, goodness_of_fit, validate
from tests.models.cases import DATA, REGRESSIONS, report_on
from tests.rules.studies import PATIENTS, every_regression, numbers, tables
from tests.support import noted, reference

SHUFFLED = DATA.sample(frac=1, random_state=1)


def imputed(data=PATIENTS, column="bmi", count=3):
    noise = np.random.default_rng(0).normal(size=(count, len(data)))
    return [data.assign(**{column: data[column] + own * (data.index % 4 == 0)}) for own in noise]


def cross_validated(model):
    return validate(model, folds=3, n_resamples=1).to_frame().to_numpy()


@every_regression
def test_no_table_depends_on_the_order_of_the_rows(name):
    """Coarse covariates leave many ties for the order to break."""
    one, other = (REGRESSIONS[name].fit("I(z > 0) + g", data) for data in (DATA, SHUFFLED))
    assert cross_validated(one) == approx(cross_validated(other), rel=1e-4, abs=1e-5)
    one, other = report_on(name).model, REGRESSIONS[name].fit(data=SHUFFLED)
    for found, wanted in zip(tables(name, other), tables(name, one), strict=True):
        if len(found) >= len(DATA):
            found = found.sort_index(kind="stable")
        assert numbers(found) == approx(numbers(wanted), rel=1e-3, abs=1e-6, nan_ok=True)


@every_regression
def test_versus_is_matched_by_the_index(name):
    other = [REGRESSIONS[name].fit("g + w", data) for data in (DATA, SHUFFLED)]
    found, wanted = (report_on(name).performance(one).loc["auc"] for one in other)
    assert found.tolist() == approx(wanted.tolist(), rel=1e-4)


def test_versus_refuses_rows_that_it_cannot_match():
    by_age, by_bmi = (PATIENTS.sort_values(["y", column]) for column in ("age", "bmi"))
    report = goodness_of_fit("y ~ age", by_age.reset_index(drop=True))
    with pytest.raises(InputError, match="same index label"):
        report.performance(fit("y ~ bmi", by_bmi.reset_index(drop=True)))
    given = [GoodnessOfFit.from_predictions(d.y, d.age / 100) for d in (by_age, by_bmi)]
    assert given[0].performance(given[1]).std_error.auc == 0
    renamed = GoodnessOfFit.from_predictions(
        *(v.add_prefix("p") for v in (by_bmi.y, by_bmi.age / 100))
    )
    with pytest.raises(InputError, match="same index label"):
        given[0].performance(renamed)


@pytest.mark.parametrize("name", ["binomial", "clustered", "ordinal", "matched"])
def test_no_result_depends_on_the_order_of_the_copies(name):
    copies = imputed(DATA, "z")
    one, other = (
        REGRESSIONS[name].fit(data=own)
        for own in (copies, [copy.loc[SHUFFLED.index] for copy in copies[::-1]])
    )
    assert numbers(one.effects()) == approx(numbers(other.effects()))
    assert cross_validated(one) == approx(cross_validated(other))


@pytest.mark.parametrize("odd", [0, 2])
def test_copies_have_one_coding_whatever_the_order_of_their_categories(odd):
    copies = [one.assign(y=pd.Categorical.from_codes(one.y, ["well", "ill"])) for one in imputed()]
    wanted = fit("y ~ bmi + g", copies).effects()
    copies[odd] = copies[odd].assign(
        y=copies[odd].y.cat.reorder_categories(["ill", "well"]), g=copies[odd].g.astype("category")
    )
    copies[1] = copies[1].astype({"y": object}) if odd else copies[1]
    found = fit("y ~ bmi + g", copies, event="ill" if odd else None).effects()
    assert numbers(found) == approx(numbers(wanted))


def test_copies_that_disagree_on_an_order_or_an_outcome_are_refused():
    first, second = imputed(DATA, "z", 2)
    turned = second.assign(lab=second.lab.cat.reorder_categories(["high", "mid", "low"]))
    with pytest.raises(InputError, match="order the categories of 'lab'"):
        fit("lab ~ z", [first, turned], family="ordinal")
    with pytest.raises(InputError, match="'boat' in only one"):
        stray = second.assign(choice=second.choice.mask(second.index < 3, "boat"))
        fit("choice ~ z", [first, stray], family="multinomial")


@pytest.mark.parametrize(("term", "stray"), [("g", "?"), ("factor(smoke)", -1)])
def test_a_stray_level_is_no_baseline(term, stray):
    copies, column = imputed(), term.removeprefix("factor(").rstrip(")")
    wanted = fit(f"y ~ bmi + {term}", copies).effects(column).set_index("contrast")
    copies[1].loc[0, column] = stray
    for data in copies, copies[1]:
        table = fit(f"y ~ bmi + {term}", data).effects(column).set_index("contrast")
        assert table.estimate[wanted.index].tolist() == approx(wanted.estimate.tolist(), rel=0.05)


@pytest.mark.parametrize("column", [".imp", "_mi_m", "Imputation_", "_Imputation_"])
def test_stacked_copies_are_refused_with_a_call_that_works(column):
    data = reference("imputed.csv").rename(columns={".imp": column})
    with pytest.raises(InputError, match="numbers imputed copies") as error:
        goodness_of_fit("y ~ x + z", data)
    call = str(error.value).split("a list: ")[1].split(". In Stata")[0]
    assert noted(fit("y ~ x + z", eval(call, {"data": data})), "Pooled over 5")
    assert fit("y ~ x + z", data, subset=data[column] == 1).nobs == 250


def test_one_frame_many_times_and_copies_in_other_orders_are_refused():
    with pytest.raises(InputError, match=r"\.copy\(\)"):
        fit("y ~ bmi", [PATIENTS] * 5)
    for columns in list(PATIENTS), ["y", "smoke"]:
        first, second = (one[columns] for one in imputed(count=2))
        with pytest.raises(InputError, match="another order"):
            fit("y ~ smoke", [first, second.sample(frac=1, random_state=0, ignore_index=True)])


def test_copies_that_differ_only_beside_the_fixed_terms_are_pooled():
    small = DATA[:240]
    assert noted(fit("y ~ x + (0 + z | stratum)", imputed(small, "z", 2)), "differ in 'z'")
    weights = [small.assign(w=small.w + j * small.x) for j in (0, 1)]
    assert noted(fit("y ~ z", weights, sampling_weights="w"), "Pooled over 2")
    copies = [PATIENTS.assign(g=PATIENTS.g.mask(PATIENTS.age > 70, level)) for level in "ab"]
    found = fit("y ~ age + smoke", copies).effects("smoke", by="g", scale="difference")
    each = [
        fit("y ~ age + smoke", one).effects("smoke", by="g", scale="difference") for one in copies
    ]
    assert found.estimate.tolist() == approx(np.mean([one.estimate for one in each], axis=0))


def test_series_of_one_name_are_both_read():
    with pytest.raises(InputError, match="one column"):
        fit("y ~ z", DATA, sampling_weights=[DATA.w, DATA.x.rename("w")])
    report = goodness_of_fit("y ~ z", DATA, covariates=[DATA.eta.rename("v"), DATA.o.rename("v")])
    assert report.pvalue < 1e-6


@pytest.mark.parametrize("as_weights", [False, True])
def test_copies_of_a_row_stay_in_one_fold(as_weights):
    r = np.random.default_rng(0)
    noise = (
        pd.DataFrame(r.normal(size=(300, 10))).add_prefix("x").assign(y=1 * (r.random(300) < 0.1))
    )
    formula, times = "y ~ " + " + ".join(noise.columns[:10]), 1 + 7 * noise.y
    data, weights = (noise, times) if as_weights else (noise.loc[noise.index.repeat(times)], None)
    checked = validate(formula, data, weights=weights, n_resamples=2)
    row = checked.to_frame().loc["auc"]
    assert row.low < 0.5 < row.high and noted(checked, "look like copies")
    assert not noted(validate("y ~ age + smoke", PATIENTS, n_resamples=1), "look like copies")


@every_regression
def test_aggregate_is_used_or_refused(name):
    data, seen = DATA.assign(z=DATA.z.round(), o=DATA.o.round()), []
    for aggregate in True, False:
        try:
            seen.append(str(REGRESSIONS[name].fit("z", data, aggregate=aggregate)))
        except InputError as error:
            seen.append(str(error))
            assert "aggregate" in seen[-1]
    assert seen[0] != seen[1]
