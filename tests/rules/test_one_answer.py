"""Rule 7: two calls that give one quantity by default give one interval, p-value and caveat."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import special

from logitgof import GoodnessOfFit, LikelihoodRatioTest, coefficients, drop1, fit, goodness_of_fit
from tests.models.cases import DATA, IN_SETS, MODELS, REGRESSIONS, report_on
from tests.rules.studies import (
    CLUSTERED,
    LIMITS,
    PATIENTS,
    WITH_A_LIKELIHOOD,
    every_regression,
    with_a_rare_level,
)
from tests.support import noted, public, reference, said


def rows_of(table, term):
    return table[table.index.get_level_values(-1) == term]


@every_regression
def test_a_coefficient_and_its_odds_ratio_agree_where_outcomes_are_few(name):
    model = REGRESSIONS[name].fit("z + rare", with_a_rare_level(name))
    table, wanted = model.effects("rare"), rows_of(model.coefficients(odds_ratios=True), "rare")
    assert table[LIMITS].to_numpy() == approx(wanted[LIMITS].to_numpy(), rel=1e-4)
    assert bool(table.attrs["profiled"]) == (name in WITH_A_LIKELIHOOD)


@pytest.mark.parametrize("name", ["binomial", "ordinal", "multinomial", "dispersed", "clustered"])
def test_a_mean_and_a_prediction_of_one_cell_agree(name):
    model = REGRESSIONS[name].fit("rare", with_a_rare_level(name))
    one, other = model.means("rare", [1]), model.predict({"rare": [1]}, interval=True)
    assert one[["low", "high"]].to_numpy() == approx(other[["low", "high"]].to_numpy(), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"penalty": "firth"}, {"link": "cloglog"}])
def test_every_scale_has_the_likelihood_ratio_of_a_plain_term(options):
    model = fit("y ~ z + rare", with_a_rare_level("binomial"), **options)
    wanted = model.coefficients().pvalue.rare
    for scale in "difference", "ratio":
        assert model.effects("rare", scale=scale).pvalue.item() == approx(wanted, rel=1e-4)


def test_firths_effects_and_doses_are_profiled_as_in_logistf():
    gargle = public("medicaldata::licorice_gargle")
    model = fit("I(postOp4hour_throatPain >= 4) ~ treat", gargle, penalty="firth")
    assert model.effects()[LIMITS].iloc[0].tolist() == approx([0.000552, 0.6237, 0.01199], rel=2e-3)
    assay = fit("k / 6 ~ log(x)", {"x": [1, 2, 4, 8, 16], "k": [0, 0, 2, 6, 6]}, penalty="firth")
    _, low, high = assay.effective_dose(0.5).iloc[0]
    band = assay.predict({"x": [low, high]}, interval=True)
    assert [band.high[0], band.low[1]] == approx([0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_a_report_has_one_value_for_each_measure(name):
    report = report_on(name)
    table = report.performance()
    if "intercept" in table.index or name in IN_SETS:
        assert report.auc == approx(table.estimate.auc)
    for measure in "brier_score", "log_loss", "calibration_error":
        if hasattr(report, measure):
            assert np.ravel(getattr(report, measure))[0] == approx(table.estimate[measure])
    if "recalibration" in report.tests:
        own = report.tests["recalibration"].estimates
        assert own.to_numpy() == approx(table.loc[own.index, own.columns].to_numpy())


def test_imputed_copies_and_williams_weights_have_one_area():
    copies = [PATIENTS.assign(bmi=PATIENTS.bmi.mask(PATIENTS.index % 3 == 0, j)) for j in (22, 30)]
    for report in (
        goodness_of_fit("y ~ bmi", copies),
        goodness_of_fit("y / n ~ seed + root", public("aod::orob2"), dispersion="williams"),
    ):
        assert report.auc == approx(report.performance().estimate.auc)


@pytest.mark.parametrize("name", [name for name in CLUSTERED if name != "litters"])
def test_the_fit_that_is_handed_back_has_the_models_own_limits(name):
    data = DATA.assign(id=DATA.id // 10) if name in ("clustered", "ratings") else DATA
    report = REGRESSIONS[name].build(data=data) if data is not DATA else report_on(name)
    back, table = pickle.loads(pickle.dumps(report.to_statsmodels())), report.coefficients()
    wanted = table.loc["z"]
    assert [*back.conf_int().loc["z"], back.pvalues.z] == approx(wanted[LIMITS].tolist())
    assert float(np.squeeze(back.t_test("z = 0").sd)) == approx(wanted.std_error)


@pytest.mark.parametrize("name", [n for n in REGRESSIONS if n not in WITH_A_LIKELIHOOD])
def test_a_design_has_one_test_of_a_column(name):
    model = report_on(name).model
    if name != "choices":  # It has two coefficients for a column.
        wanted = model.coefficients().pvalue.z
        assert drop1(model, scope="z").pvalue.item() == approx(wanted, rel=1e-3)


def test_a_survey_has_the_test_of_regtermtest_with_strata_or_without():
    schools = reference("apiclus2.csv").assign(one=1)
    design = {"cluster": "dnum", "sampling_weights": "pw"}
    for strata in None, "one":
        table = drop1("sch.wide ~ ell + stype", schools, **design, sampling_strata=strata)
        assert table.pvalue.stype == approx(0.000137, rel=1e-2)


def test_a_term_between_few_groups_has_one_caveat_and_the_f_law():
    data = PATIENTS.assign(clinic=PATIENTS.index % 6, arm=PATIENTS.index % 2)
    data["y"] ^= (data.clinic < 2) & (data.smoke == 1)
    model = fit("y ~ arm + age + (1 | clinic)", data)
    table = drop1(model)
    caveat = next(note for note in table.attrs["notes"] if "groups are few" in note)
    assert table.reliable.tolist() == [False, True] and noted(model, caveat)
    assert caveat in said(model.effects())
    ratio = np.expm1(table.statistic.arm / 6) * 4
    assert table.pvalue.arm == approx(special.fdtrc(1, 4, ratio))
    assert LikelihoodRatioTest(fit("y ~ age + (1 | clinic)", data), model).pvalue == approx(
        table.pvalue.arm, rel=1e-3
    )
    row = model.coefficients().loc["arm"]
    assert (row.high - row.estimate) / row.std_error == approx(special.stdtrit(4, 0.975), rel=0.02)


@pytest.mark.parametrize("terms", ["z + z2", "z2 + z + age", "z + I(z + age) + age"])
def test_aliased_terms_of_imputed_copies_have_no_test(terms):
    copies = [
        PATIENTS.assign(z=PATIENTS.bmi + j * PATIENTS.smoke).eval("z2 = 2 * z") for j in (0, 1)
    ]
    for data in copies, copies[0]:
        assert np.isnan(drop1(f"y ~ {terms}", data).pvalue.z)


def test_counts_weights_and_single_rows_have_the_same_sparse_limits():
    cells = {"arm": [0, 0, 1, 1], "y": [1, 0, 1, 0], "w": [2, 38, 5, 7]}
    rows = {key: np.repeat(cells[key], cells["w"]) for key in ("arm", "y")}
    first, *others = (
        fit("k / n ~ arm", {"arm": [0, 1], "k": [2, 5], "n": [40, 12]}),
        fit("y ~ arm", cells, weights="w"),
        fit("y ~ arm", rows),
        pickle.loads(pickle.dumps(fit("y ~ arm", rows))),
    )
    wanted = first.effects(scale="difference")[LIMITS].to_numpy()
    for model in others:
        assert model.effects(scale="difference")[LIMITS].to_numpy() == approx(wanted, rel=1e-5)
    assert coefficients("y ~ arm", rows).equals(others[1].coefficients())


def test_a_row_is_predicted_alike_alone_and_among_others():
    model = fit("y ~ age + bmi", PATIENTS[:40])
    whole = model.predict(interval=True)
    assert 0 < len(whole.attrs["profiled"]) < 40
    for row in range(0, 40, 5):
        alone = model.predict(PATIENTS[row : row + 1], interval=True)
        assert alone.iloc[0].tolist() == approx(whole.iloc[row].tolist(), rel=1e-5)


def test_sure_predictions_leave_a_surveys_estimates_alike_in_both_tables():
    p = special.expit(DATA.eta).round(1)
    report = GoodnessOfFit.from_predictions(DATA.y, p, cluster=DATA.id, sample_weight=DATA.w)
    own = report.tests["recalibration"].estimates
    assert own.to_numpy() == approx(report.performance().loc[own.index, own.columns].to_numpy())


@pytest.mark.parametrize("scale", ["difference", "ratio", "slope"])
def test_a_strong_term_has_its_likelihood_ratio_on_every_scale(scale):
    """Where every probability is 0 or 1 there is no effect either, but that is not the best fit."""
    model = fit("am ~ wt + hp", public("datasets::mtcars"))
    wanted = special.chdtrc(1, drop1(model).statistic).tolist()
    found = model.effects(scale=scale, method="profile").pvalue.tolist()
    assert found == approx(wanted, rel=1e-4, abs=0)
