"""Rules 1 to 6: each on every model, and then on inputs that once broke it."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, special

from logitgof import (
    ApproximationWarning,
    GoodnessOfFit,
    InfeasibleTestError,
    InputError,
    LikelihoodRatioTest,
    coefficients,
    drop1,
    fit,
    goodness_of_fit,
    refine,
    validate,
)
from tests.models.cases import DATA, FITS, IN_SETS, REGRESSIONS, report_on
from tests.support import HAS_MARGINS, doses, noted, public, said

every_regression = pytest.mark.parametrize("name", REGRESSIONS)
SIDED = DATA.assign(side=np.where(DATA.o > 0, "p", "q"))
EMPTY_CELL = (SIDED.side == "q") & (SIDED.g == "c")


def schools():
    r, n = np.random.default_rng(0), 600
    d = pd.DataFrame(
        {
            "x": r.normal(size=n),
            "z": r.normal(size=n),
            "a": r.choice(list("pq"), n),
            "f": r.choice(list("abc"), n),
            "room": np.arange(n) // 6,
        }
    )
    d["school"] = d.room // 5
    d["x"] += r.normal(size=20)[d.school]
    d["k"] = np.digitize(
        0.5 * d.x + (d.f == "b") + 1.2 * r.normal(size=20)[d.school] + r.logistic(size=n), [0, 1.5]
    )
    return d.assign(y=1 * (d.k > 0), one=1.0)


SCHOOLS = schools()


# 1. A prediction is the same under any coding, or it is NaN; and predict(data) is predict().


@every_regression
def test_an_empty_cell_is_nan_under_any_baseline(name):
    case, rest = REGRESSIONS[name], SIDED[~EMPTY_CELL]
    one, other = (
        case.fit(terms, rest)
        for terms in ("z + g * side", "relevel(side, 'q') * relevel(g, 'c') + z")
    )
    found = one.predict(new := SIDED.drop(columns="y"))
    assert found.to_numpy() == approx(other.predict(new).to_numpy(), abs=1e-4, nan_ok=True)
    assert found[EMPTY_CELL].isna().all(axis=None) and "do not determine" in str(found)
    assert one.predict(rest).to_numpy() == approx(one.predict().to_numpy()) and len(
        one.predict()
    ) == len(rest)


@every_regression
def test_a_constant_covariate_says_nothing_of_another_value(name):
    model = REGRESSIONS[name].fit("z + c", DATA.assign(c=2.0))
    table = model.coefficients()
    assert table.estimate[table.index.get_level_values(-1) == "c"].isna().tolist() in (
        [True],
        [True] * 2,
    )
    assert model.predict(DATA[:6].assign(c=np.arange(6) + 3.0)).isna().all(axis=None)
    assert model.effects("c").estimate.isna().all()


@pytest.mark.parametrize(
    "name", [name for name in REGRESSIONS if name not in ("multinomial", "choices")]
)
def test_an_offset_is_matched_by_its_index(name):
    ordered = DATA.sort_values("x")
    model = REGRESSIONS[name].fit(data=ordered, offset=DATA.o)
    assert model.predict(ordered, offset=DATA.o).to_numpy() == approx(model.predict().to_numpy())


@pytest.mark.parametrize("name", FITS)
def test_an_empty_cell_of_a_statsmodels_fit_is_nan(name):
    if name == "OrderedModel":  # It refuses an aliased design itself.
        model = fit("lab ~ g * side", SIDED, family="ordinal", weights=1 * ~EMPTY_CELL)
    else:
        with warnings.catch_warnings(action="ignore"):
            options = (
                {"fitting": {"method": "bfgs"}} if name in ("Logit", "Probit", "MNLogit") else {}
            )
            source = "GLM" if name == "GEE" else name
            model = fit(FITS[source].from_formula("g * side", SIDED[~EMPTY_CELL], **options))
    assert pd.DataFrame(model.predict(SIDED)).isna().any(axis=1).equals(EMPTY_CELL)


def pairs(weights):
    return pd.DataFrame(
        {
            "pair": np.repeat(range(4), 2),
            "case": [1, 0] * 4,
            "e": [1, 1, 1, 0, 0, 1, 0, 0],
            "w": weights,
        }
    )


def test_matched_rows_keep_their_weights_and_need_no_response():
    for weights in np.repeat([12, 30, 10, 48], 2), np.arange(1, 9):
        model = fit("case ~ e + strata(pair)", pairs(weights), weights="w")
        assert model.predict(pairs(weights)).tolist() == approx(model.predict().tolist())
    new = pairs(1)
    assert model.predict(new.assign(case=np.nan)).tolist() == approx(
        model.predict(new.drop(columns="case")).tolist()
    )


def test_a_dose_without_effect_and_a_gap_between_separated_doses():
    data = pd.DataFrame({"dose": [0, 1, 2, 4, 8, 16, 32], "r": [4, 5, 3, 4, 6, 3, 5], "n": 40})
    model = fit("r / n ~ log(dose)", data, background=True)
    assert noted(model, "no effect") and np.isnan(model.predict({"dose": 40}).item())
    strains = pd.DataFrame(
        {"dose": [2, 4, 8, 16] * 2, "strain": list("aaaabbbb"), "r": [0, 0, 40, 40, 5, 15, 25, 35]}
    )
    found = fit("r / 40 ~ strain * log(dose)", strains).predict(
        {"dose": [3, 5.5, 5.7, 9], "strain": ["a"] * 4}
    )
    assert found.tolist() == approx([0, np.nan, np.nan, 1], nan_ok=True)


def test_new_rows_may_lack_the_levels_that_a_term_names():
    model = fit("y ~ relevel(g, 'b') + factor(k, labels=c('l', 'm', 'h')):z", DATA)
    for row in range(6):
        assert model.predict(DATA[row : row + 1]).item() == approx(model.predict()[row])


@every_regression
def test_a_separated_level_and_an_aliased_column_predict_alike_under_any_coding(name):
    case = REGRESSIONS[name]
    top = {"lab": "high", "choice": "car", "hits": 10, "killed": 10}.get(case.response, 1)
    data = DATA.assign(twice=2 * DATA.z, rare=DATA.index % 30 == 0)
    data.loc[data.rare, case.response] = top
    one, other = (case.fit(terms, data) for terms in ("z + twice + rare", "I(!rare) + twice + z"))
    new = data[:12].drop(columns=case.response)
    found = one.predict(new)
    assert found.to_numpy() == approx(other.predict(new).to_numpy(), abs=1e-3, nan_ok=True)
    assert np.max(found.iloc[0]) == 1 and noted(one, "Separation")
    assert one.predict(new.assign(twice=0)).iloc[6:].isna().all(axis=None)


@every_regression
@pytest.mark.parametrize("copies", [1, 2])
def test_a_term_is_tested_for_what_it_adds_to_the_others(name, copies):
    def tested(terms, **options):
        each = [DATA.assign(z=DATA.z + j * DATA.w / 9, not_a=DATA.g != "a") for j in range(copies)]
        model = REGRESSIONS[name].fit(f"np.log(x) + {terms}", each if copies > 1 else each[0])
        return drop1(model, **options)[["df", "statistic"]]

    found = tested("z + I(1000 * z) + g + not_a", scope=["z", "g"])
    (wanted,) = tested("z + not_a + I(g == 'c')", scope="I(g == 'c')").to_numpy()
    assert found.loc["z"].tolist() == [0, 0] and found.loc["g"].tolist() == approx(wanted, rel=1e-4)


# 2. Whatever the report says that bears on a table is in that table's notes.


@every_regression
def test_every_table_has_the_dropped_rows_and_the_verdict(name):
    data = DATA.assign(z=DATA.z.where(DATA.index % 50 > 0))
    report = REGRESSIONS[name].build(terms="I(x^3) + z", data=data)
    model = report.model
    tables = [
        report.coefficients(),
        coefficients(report),
        model.cov_params(),
        model.effects(),
        model.predict(),
        model.predict(interval=True),
        drop1(report, scope="z"),
    ]
    tables += [] if name in IN_SETS else [model.means("z")]
    for table in tables:
        assert "Dropped 12 rows" in said(table) and "Based on 588 rows" in said(table)
        assert ("verdict rejects" in said(table)) == (report.pvalue <= 0.05)
    assert "Dropped 12 rows" in said(report.performance()) and "Dropped 12 rows" in model.equation()


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_a_rejection_goes_with_the_model_and_not_to_its_repair(name):
    report = REGRESSIONS[name].build(terms="I(x^3) + z")
    stored = pickle.loads(pickle.dumps(report.model))
    for notes in (
        fit(report).notes,
        fit(stored).notes,
        report.performance().attrs["notes"],
        validate(report, folds=3, n_resamples=1).notes,
    ):
        assert "verdict rejects" in " ".join(notes)
    better = refine(stored, max_steps=1)
    assert noted(better.model, "verdict rejects") == (better.report.pvalue <= 0.05)
    assert "verdict rejects" not in " ".join(better.report.notes)


def test_few_clusters_separation_and_a_search_are_told_with_what_they_touch():
    model = fit("y / n ~ log(x)", doses(), cluster=np.minimum(np.arange(len(doses())), 4))
    for table in model.effective_dose(), model.predict(interval=True), model.effects():
        assert "in 5 clusters" in said(table) and "CR2" in said(table)
        assert "under 3 degrees" in said(table)
    table = fit("y ~ z + g", DATA.assign(y=DATA.y.mask(DATA.g == "c", 1))).means("g")
    assert (table.estimate[2], table.high[2]) == (1, 1) and 0.98 < table.low[2] < 0.995
    assert "'g = c' are from the profile" in said(table)
    assert noted(LikelihoodRatioTest(fit("y ~ z", DATA), refine("y ~ x + z", DATA)), "chose")
    assert "ED90" in said(fit("I(n - y) / n ~ log(x)", doses()).effective_dose(0.1))


def test_tables_say_what_once_was_lost():
    nhefs, credit = public("causaldata::nhefs"), public("modeldata::credit_data")
    assert "Dropped 152 rows" in said(
        drop1("death ~ qsmk + age + sbp + cholesterol + income", nhefs)
    )
    assert re.search(
        r"dropped, \d+% are events, against", said(coefficients("Status ~ Income", credit))
    )
    table = coefficients("Status ~ Records", credit, odds_ratios=True)
    assert "event is Status = 'good'" in said(
        table
    ) and "std_error is that of their logarithm" in said(table)
    assert "dispersion=" in said(coefficients("y / n ~ seed * root", public("aod::orob2")))
    assert "only a bound" in said(
        drop1("case ~ spontaneous + induced + strata(stratum)", public("datasets::infert"))
    )
    survey = {"cluster": DATA.id % 8, "sampling_strata": DATA.id % 4}
    for table in coefficients("y ~ g * z", DATA, **survey), drop1("y ~ g * z", DATA, **survey):
        assert table.pvalue.isna().all() and "no degrees of freedom" in said(table)
    assert "still fails" in refine("y ~ x + z", DATA, keep="x")._ending


# 3. Every part of a call is used, or refused by name.


def test_nested_labels_cluster_by_the_outermost():
    for labels in ["school", "room"], ["room", "school"]:
        table = coefficients("y ~ x", SCHOOLS, cluster=labels, sampling_strata="one")
        assert table.std_error.x == approx(0.0920, abs=5e-5) and "outermost, 'school'" in said(
            table
        )
    restarting = SCHOOLS.assign(room=SCHOOLS.room % 5)
    assert "numbered within another" in said(
        coefficients("y ~ x", restarting, cluster=["school", "room"])
    )


def test_a_subset_leaves_its_emptied_clusters_in_a_survey():
    table = coefficients(
        "y ~ x", SCHOOLS, subset="school < 8", cluster="school", sampling_strata="one"
    )
    assert table.std_error.x == approx(0.1289, abs=5e-5)


COV_TYPES = {
    "HC0": {},
    "hc3": {},
    "HAC": {"maxlags": 2},
    "Cluster": {"groups": DATA.id},
    "cluster": {"groups": DATA[["id", "k"]].to_numpy()},
    "hac-panel": {"groups": DATA.id.to_numpy(), "maxlags": 2},
    "hac-groupsum": {"time": np.arange(600) % 6, "maxlags": 2},
}


@pytest.mark.parametrize("name", [name for name in FITS if name != "GEE"])
@pytest.mark.parametrize("kind", COV_TYPES)
def test_errors_that_are_not_the_fits_own_are_said_to_differ(name, kind):
    options = {"cov_kwds": COV_TYPES[kind]} if COV_TYPES[kind] else {}
    result = FITS[name].from_formula("z", fitting={"cov_type": kind, **options})
    try:
        words = said(coefficients(result))
    except InputError as error:
        words = str(error)
    assert re.search("cov_type=|errors and their df are not the fit's", words)


@pytest.mark.parametrize("name", ["GLM", "Logit", "Probit", "MNLogit"])
def test_penalised_and_constrained_fits_are_refused(name):
    model = FITS[name].from_formula("z + o").model
    with warnings.catch_warnings(action="ignore"):
        results = [model.fit_regularized(alpha=0.02)]
        results += [] if name == "MNLogit" else [model.fit_constrained("z = 0.2")]
    for result in results:
        with pytest.raises(InputError, match=r"penalised|constraints"):
            fit(result)


def test_the_bootstrap_refuses_folds():
    with pytest.raises(InputError, match="folds="):
        validate("y ~ z", DATA, method="bootstrap", folds=5)


def test_a_penalised_gee_is_refused():
    design = sm.add_constant(SCHOOLS[["x", "z"]])
    with warnings.catch_warnings(action="ignore"):
        result = sm.GEE(
            SCHOOLS.y, design, SCHOOLS.room, family=sm.families.Binomial()
        ).fit_regularized(1)
    with pytest.raises(InputError, match="penalised"):
        coefficients(result)


def test_weights_that_are_constant_within_sets_count_sets():
    table = coefficients(
        "case ~ e + strata(pair)",
        pairs(np.repeat([12, 30, 10, 48], 2)),
        weights="w",
        odds_ratios=True,
    )
    assert table.estimate.e == approx(3) and table.std_error.e == approx((1 / 30 + 1 / 10) ** 0.5)
    assert "how often the set occurs" in said(table)


def test_random_terms_mean_what_they_say():
    data = SCHOOLS.assign(b=SCHOOLS.a == "p", c=SCHOOLS.school < 10)
    with pytest.raises(InputError, match="offset"):
        fit("y ~ x + (1 + offset(z) | school)", data)
    assert fit("y ~ x + (b | c)", data).variances.group.tolist() == ["c", "c"]
    plain, double = (fit(f"y ~ x + {term}", data) for term in ("(1 | school)", "(b || school)"))
    assert LikelihoodRatioTest(plain, double).df == 2 and noted(double, "determine only 3")
    one, other = (
        LikelihoodRatioTest(plain, fit(f"y ~ x + ({term} | school)", data))
        for term in ("0 + a", "a")
    )
    assert (one.df, one.pvalue) == (other.df, approx(other.pvalue, abs=0.02))
    report = goodness_of_fit("y ~ factor(school) + x + (1 | school)", data[data.school < 12])
    assert (
        noted(report, "absorb")
        and "random-effects" not in report.tests["specification"].findings.kind.tolist()
    )


def test_codes_that_start_elsewhere_need_their_classes():
    y = np.random.default_rng(0).integers(4, 8, 300)
    p = special.softmax(-2 * np.abs(y[:, None] - np.arange(3, 10)), axis=1)
    with pytest.raises(InputError, match=r"3 to 9.*classes="):
        GoodnessOfFit.from_predictions(y, p)


def test_the_fit_that_is_handed_back_warns_of_margins_and_names_its_response():
    back = goodness_of_fit("y ~ z + I(z^2)", DATA).to_statsmodels()
    if HAS_MARGINS:
        with pytest.warns(ApproximationWarning, match="effects"):
            back.get_margeff()
    assert back.model.endog_names == "y"


# 4. refine never raises, keeps what was declared, and names only calls that run.


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_a_filled_covariate_comes_with_its_indicator(name):
    data = DATA.assign(v=np.log(DATA.x).where(DATA.eta < DATA.eta.quantile(0.8) + 2 * DATA.o))
    repair = REGRESSIONS[name].build(terms="z", data=data, covariates="v").refine(1).formula
    assert "is.finite(v)" in repair and "is.na(v)" in repair


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_a_declared_factor_and_a_periodic_curve_are_offered_nothing_else(name):
    report = REGRESSIONS[name].build(
        terms="factor(k) + sin(2 * z) + cos(2 * z)", data=DATA.assign(k=np.ceil(DATA.x).clip(1, 4))
    )
    evidence = report._model.by_covariate_pattern.evidence
    shapes = [
        one.term for one in evidence.terms if one.kind.name == "shape" and "o" not in one.covariates
    ]
    assert shapes == ["sin(2 * (2 * z)) + cos(2 * (2 * z))"]


def test_refine_adds_the_next_harmonic_and_stops_at_separation():
    day = np.arange(1460) % 365
    p = special.expit(np.sin(2 * np.pi * day / 365) + np.cos(4 * np.pi * day / 365))
    data = {"day": day, "rain": np.random.default_rng(0).binomial(1, p)}
    model = refine("rain ~ sin(2 * pi * day / 365) + cos(2 * pi * day / 365)", data).model
    assert model.formula.endswith("cos(2 * (2 * pi * day / 365))")
    assert np.ptp(model.predict({"day": [0, 365]})) < 1e-9
    rows = DATA[:90].assign(y=lambda d: 1 * (d.z**2 == (d.z**2).groupby(d.id).transform("max")))
    assert "would separate the outcomes" in refine("y ~ z + strata(id)", rows)._ending


def test_one_failed_prediction_is_named():
    rng = np.random.default_rng(3)
    p = rng.uniform(0.1, 0.5, 80)
    report = GoodnessOfFit.from_predictions([*rng.binomial(1, p), 0], [*p, 0.995])
    assert report.pvalue < 0.05 and "row 80" in report.diagnosis


@pytest.mark.parametrize(
    ("call", "named", "unnamed"),
    [
        (lambda: fit("y ~ z", DATA, link="log"), r"effects\(scale='ratio'\)", "logit'"),
        (
            lambda: fit("y ~ z", DATA[DATA.id % 4 == 0], cluster="id", sampling_strata="stratum"),
            "subset=",
            "@",
        ),
        (lambda: fit("y ~ z + (1 | id)", DATA, weights="w"), "count rows", "sampling_weights"),
        (lambda: report_on("mixed").dispersion, "summary", "to_statsmodels"),
        (lambda: fit("y / n ~ log(x - 1) + (1 | k)", doses()), "background=True", "cluster"),
        (
            lambda: fit("y / n ~ x", doses(), offset=doses().z / 9).effective_dose(),
            r"offset\(column\)",
            "offset=",
        ),
        (lambda: fit("y / n ~ k", doses()).effective_dose(), "as levels", "Choose from"),
        (lambda: fit("y ~ C(factor(g), sum)", DATA), "Sum", "evaluated"),
    ],
)
def test_a_message_names_only_what_works(call, named, unnamed):
    with pytest.raises((InputError, InfeasibleTestError), match=named) as error:
        call()
    assert unnamed not in str(error.value)


def test_each_way_to_give_a_dose_has_a_dose_or_a_true_reason():
    data = doses()
    wanted = fit("y / n ~ log(x)", data).effective_dose().dose.item()
    assert fit("y / n ~ log(x)", data.astype({"x": str})).effective_dose().dose.item() == approx(
        wanted
    )
    model = fit("y / n ~ offset(log(x))", data, link="cloglog")
    assert model.predict({"x": model.effective_dose().dose.item()}).item() == approx(0.5)
    assert "is a step" in said(fit("y / n ~ I(x > 5)", data).effective_dose())
    assert "flat" in said(fit("y / n ~ x", data.assign(y=7)).effective_dose())
    assay = pd.DataFrame(
        {"dose": [0, 1, 2, 4, 8, 16, 32], "r": [5, 9, 10, 15, 24, 40, 49], "n": 50}
    )
    bent = fit("r / n ~ log(dose) + I(log(dose)**2)", assay, background=True)
    assert 8 < bent.effective_dose().dose.item() < 16


# 5. An axis is in the units of its label, and the first picture shows the fault.


@every_regression
def test_an_axis_is_in_the_units_of_its_label(name):
    report = report_on(name)
    for ax in report.plot_effect("x"), report.plot_term("x"):
        assert ax.get_xlabel() == "x" and ax.dataLim.x0 > 0 and ax.dataLim.x1 > 3


@pytest.mark.parametrize("name", [name for name in REGRESSIONS if name not in IN_SETS])
def test_the_axis_of_means_is_the_variables_own(name):
    ax = report_on(name).model.plot_means("x")
    assert ax.get_xlabel() == "x"
    assert ax.lines[0].get_xdata()[[0, -1]] == approx(DATA.x.quantile([0.01, 0.99]), rel=0.01)


def test_pictures_that_once_misled():
    report = goodness_of_fit(
        "affected / total ~ log(dose)", public("drc::finney71"), background=True
    )
    assert report.plot_effect("dose").dataLim.x1 == approx(10.2)
    herds = goodness_of_fit("incidence / size ~ factor(period) + (1 | herd)", public("lme4::cbpp"))
    assert (
        herds.plot()[0].get_title() == "Residuals" and not herds.plot_effect("period").get_title()
    )
    assert np.isnan(herds.tests["specification"].findings.change[0])
    labels = goodness_of_fit("y ~ g + k", DATA.assign(k=DATA.id % 3)).plot_influence().texts
    assert all("alike" in label.get_text() for label in labels)


# 6. Below the stated limits a call gives its result.


@every_regression
def test_a_diagnosed_report_and_the_fit_that_it_hands_back_can_be_pickled(name):
    report = report_on(name)
    report.tests["specification"].findings  # noqa: B018
    assert pickle.loads(pickle.dumps(report)).model.aic == approx(report.aic)
    if REGRESSIONS[name].is_in_statsmodels or name in IN_SETS:
        back = report.to_statsmodels()
        assert np.array_equal(pickle.loads(pickle.dumps(back)).params, back.params)


def test_large_sets_are_refused_at_once_and_small_ones_are_quiet():
    data = pd.DataFrame({"g": [0, 0, 1, 1, 2, 2], "e": [0, 1] * 3, "s": 40_000, "n": 100_000})
    with pytest.raises(InfeasibleTestError, match=r"factor\(g\)"):
        fit("s / n ~ e + strata(g)", data)
    alone = DATA[:12].assign(y=[0, 1, 0, 0, 1, 0] + [0] * 6)
    assert "1 set" in str(goodness_of_fit("y ~ z + strata(id)", alone))
    gappy = DATA.assign(id=DATA.id.where(DATA.index > 0))
    assert noted(
        fit("y ~ z + strata(id, shortlabel=TRUE)", gappy),
        "Dropped 1 row with missing values in 'id'",
    )


@pytest.mark.parametrize("seed", [0, 2, 7])
def test_nominal_terms_have_profiles_and_take_a_separated_level(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=120), "rare": np.arange(120) < 5})
    data["k"] = np.digitize(data.x + rng.logistic(size=120), [-1, 0, 1])
    table = coefficients("k ~ nominal(x)", data, family="ordinal", method="profile")
    assert ((table.low <= table.estimate) & (table.estimate <= table.high)).all()
    model = fit("k ~ nominal(x) + rare", data.assign(k=data.k.mask(data.rare, 3)), family="ordinal")
    assert noted(model, "Separation") and model.coefficients("wald").estimate.iloc[0] == np.inf


def test_a_profile_along_meeting_thresholds_has_the_limit_of_a_constrained_search():
    rng = np.random.default_rng(1)
    x = rng.normal(size=120)
    k = np.digitize(x + rng.logistic(size=120), [-1, 0, 1])
    table = coefficients("k ~ nominal(x)", {"x": x, "k": k}, family="ordinal", method="profile")

    def loss(b):
        p = np.diff(special.expit(b[3:] - np.outer(x, b[:3])), prepend=0, append=1)
        return -np.log(np.maximum(p[np.arange(120), k], 1e-12)).sum()

    def least(*held):
        in_order = {"type": "ineq", "fun": lambda b: np.diff(b[3:] - np.outer(x, b[:3])).ravel()}
        constraints = [in_order, *({"type": "eq", "fun": lambda b, v=v: b[0] - v} for v in held)]
        return optimize.minimize(loss, [1, 1, 1, -1, 0, 1], constraints=constraints, tol=1e-9).fun

    assert 2 * (least(table.high.iloc[0]) - least()) == approx(3.8415, abs=2e-3)


def test_one_huge_weight_is_no_separation():
    report = goodness_of_fit("y ~ z", DATA, sampling_weights=np.where(DATA.index == 0, 1e9, 1.0))
    assert noted(report, "weight") and not noted(report, "Separation")


def test_like_ratings_in_a_cluster_score_together_as_they_do_apart():
    """A covariate that is too small to matter keeps the rows from being merged."""
    data = DATA.assign(b=1.0 * (DATA.z > 0), id=DATA.id // 3)
    found = [
        goodness_of_fit("lab ~ b", one, family="ordinal", cluster="id", offset="o")
        for one in (data.assign(o=0.0), data.assign(o=1e-12 * DATA.o))
    ]
    merged, apart = (one.tests["specification"]._subject.fits for one in found)
    assert len(merged.first) < 0.4 * len(apart.first)
    assert found[0].to_frame().statistic.tolist() == approx(found[1].to_frame().statistic.tolist())
