import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from logitgof import (
    BrantTest,
    DevianceTest,
    GoodnessOfFit,
    InfeasibleTestError,
    InputError,
    LikelihoodRatioTest,
    LipsitzTest,
    StukelTest,
    drop1,
    goodness_of_fit,
    refine,
)
from tests.support import glm, ignoring, noted, public, reference

DATA, WANTED = reference("beyond_binomial.csv"), reference("beyond_binomial.json")
DUMMIES = pd.get_dummies(DATA[["x", "z", "g"]], drop_first=True, dtype=float)


@cache
def ordinal():
    return goodness_of_fit("grade ~ x + z + g", DATA, family="ordinal")


def ordered_fit(distr="logit", **options):
    return OrderedModel(DATA.grade, DUMMIES, distr=distr, **options).fit(
        method="bfgs", gtol=1e-8, maxiter=500, disp=False
    )


def graded(shift, rows=2500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    eta = np.subtract.outer([-1.2, 0, 1.2], (0.6 * data.x + 0.4 * data.z).to_numpy()) - shift(data)
    return data.assign(y=np.sum(rng.random(rows) > special.expit(eta), axis=0))


def test_the_ordinal_fit_and_tests_against_r():
    report, wanted = ordinal(), WANTED["ordinal"]
    assert report.params.tolist() == approx(
        [*(wanted["coef"][n] for n in ("gb", "gc", "x", "z")), *wanted["thresholds"]], rel=1e-5
    )
    assert report.aic == approx(wanted["deviance"] + 14) and isinstance(report, GoodnessOfFit)
    for name in "brant", "lipsitz", "hosmer-lemeshow":
        test, own = report.tests[name], wanted[name.replace("-", "_")]
        assert (test.statistic, test.df) == approx((own["statistic"], own["df"]), rel=1e-5)
        with ignoring():
            assert test.result("chi2").pvalue == approx(
                stats.chi2.sf(own["statistic"], own["df"]), rel=1e-4
            )
        assert test.pvalue == approx(stats.chi2.sf(own["statistic"], own["df"]), abs=0.06)
    terms = report.tests["brant"].terms
    assert terms.statistic.to_dict() == approx({n: wanted["brant"][n] for n in "xzg"}, rel=1e-5)
    assert terms.pvalue.tolist() == approx(stats.chi2.sf(terms.statistic, terms.df), abs=0.05)


def test_the_multinomial_fit_and_test_against_r():
    report = goodness_of_fit("choice ~ x + z + g", DATA, family="multinomial")
    wanted = WANTED["multinomial"]
    test = report.tests["hosmer-lemeshow"]
    assert [report.aic - 20, test.statistic, test.df] == approx(
        [wanted["deviance"], *wanted["hosmer_lemeshow"].values()]
    )
    assert list(report.tests) == ["specification", "hosmer-lemeshow"]
    assert test.table.expected.sum().tolist() == approx(test.table.observed.sum().tolist())


def test_a_score_against_numerical_derivatives():
    """Rao's statistic with the expected information, for a slope of x at each threshold."""
    report, X = ordinal(), ordinal()._model.data.rows.design[:, 1:]

    def probabilities(theta):
        eta = theta[4:7, None] - X @ theta[:4] + np.outer([0, *theta[7:]], DATA.x)
        return np.diff(special.expit(eta), axis=0, prepend=0, append=1).ravel()

    theta = np.append(report.params, [0, 0])
    J, p = optimize.approx_fprime(theta, probabilities, 1e-7), probabilities(theta)
    score = (pd.get_dummies(DATA.grade).to_numpy().T.ravel() / p) @ J
    found = report.tests["specification"].findings.set_index("term").loc["x by threshold"]
    assert (found.statistic, found.df) == approx(
        (score @ np.linalg.solve(J.T / p @ J, score), 2), rel=1e-4
    )


def test_the_limits_agree_with_the_bootstrap_on_large_data():
    for test in goodness_of_fit(
        "y ~ x + z", graded(lambda d: 0, 700), family="ordinal"
    ).tests.values():
        assert test.method != "bootstrap" and test.pvalue == approx(
            test.bootstrap(999, rng=0).pvalue, abs=0.05
        )


@pytest.mark.parametrize("distr", ["logit", "probit"])
@pytest.mark.usefixtures("without_bootstrap")
def test_to_and_from_an_ordered_model(distr):
    own = ordered_fit(distr, offset=DATA.x.to_numpy() ** 2 / 9)
    report = goodness_of_fit(
        "grade ~ x + z + g + offset(x^2 / 9)", DATA, family="ordinal", link=distr
    )
    fit = pickle.loads(pickle.dumps(report.to_statsmodels()))
    assert (fit.llf, fit.bse["x"]) == approx((own.llf, own.bse["x"]), rel=1e-4)
    assert fit.predict(DATA[:9]).to_numpy() == approx(own.predict()[:9], abs=1e-5)
    assert report.fitted.to_numpy() == approx(own.predict(), abs=1e-5)
    for other in own, fit:
        assert LipsitzTest(other).statistic == approx(report.tests["lipsitz"].statistic)


def test_to_and_from_mnlogit():
    data = DATA.assign(code=pd.factorize(DATA.choice, sort=True)[0])
    own = smf.mnlogit("code ~ x + g", data).fit(disp=False)
    for report in (
        goodness_of_fit(own),
        goodness_of_fit("choice ~ x + g", data, family="multinomial"),
    ):
        fit = report.to_statsmodels()
        assert np.array([fit.params, fit.bse]) == approx(np.array([own.params, own.bse]), rel=1e-5)
        assert np.array(fit.predict(data[3:7])) == approx(np.array(own.predict(data[3:7])))
    smaller = smf.mnlogit("code ~ x", data).fit(disp=False)
    ratio = 2 * (own.llf - smaller.llf)
    tests = (
        LikelihoodRatioTest(smaller, own),
        LikelihoodRatioTest.from_formula(
            "choice ~ x", "choice ~ x + g", data, family="multinomial"
        ),
    )
    assert [*(test.statistic for test in tests), drop1(own).statistic["g"]] == approx([ratio] * 3)
    with pytest.raises(InputError, match="smaller model first"):
        LikelihoodRatioTest(own, smaller)


def test_weights_counts_and_rows_are_one():
    table = public("MASS::housing")
    table["Sat"] = pd.Categorical(table.Sat, ["Low", "Medium", "High", "Unused"], ordered=True)
    wide = (
        table.pivot_table("Freq", ["Infl", "Type", "Cont"], "Sat", observed=True)
        .rename(columns=str)
        .reset_index()
    )
    right, options = "~ Infl + Type + Cont", {"family": "ordinal"}
    reports = [
        goodness_of_fit(f"Sat {right}", table, weights="Freq", **options),
        goodness_of_fit(f"cbind(Low, Medium, High) {right}", wide, **options),
        goodness_of_fit(f"Sat {right}", table.loc[table.index.repeat(table.Freq)], **options),
    ]
    # The AIC of R's polr.
    assert [report.aic for report in reports] == approx([3495.149] * 3, abs=1e-3)
    assert len({round(report.pvalue, 6) for report in reports}) == 1 and noted(
        reports[0], "'Unused'"
    )
    assert reports[0].to_statsmodels().nobs == 1681


def test_slopes_that_are_not_parallel_are_freed():
    data = graded(lambda d: np.outer([-0.3, 0, 0.3], d.z))
    report = goodness_of_fit("y ~ x + z", data, family="ordinal")
    slopes = [glm(f"I(1 * (y > {j})) ~ x + z", data).params["z"] for j in range(3)]
    assert f"it has {slopes[0]:.2g} at 0|1, {slopes[1]:.2g} at 1|2" in report.diagnosis
    assert report.tests["specification"].findings.kind[0] == "non-parallel"
    assert report.plot()[2].lines[0].get_ydata().tolist() == approx(slopes)
    assert report.refine().formula == "y ~ x + nominal(z)"


@pytest.mark.parametrize("route", ["ordinal", "multinomial", "formula fit", "array fit"])
def test_a_curve_is_mended(route):
    data = graded(lambda d: 0.3 * d.x.to_numpy() ** 2)
    if route == "formula fit":
        better = refine(
            OrderedModel.from_formula("y ~ x + z", data, distr="logit").fit(
                method="bfgs", disp=False
            )
        )
    elif route == "array fit":
        better = refine(
            OrderedModel(data.y, data[["x", "z"]], distr="logit").fit(method="bfgs", disp=False)
        )
    else:
        better = refine("y ~ x + z", data, family=route, max_steps=1)
    assert better.formula == "y ~ x + I(x**2) + z" and better.plot()[0].get_xlabel() == "x"
    assert np.array(better.to_statsmodels().predict(data[:5])) == approx(
        better.report.fitted[:5].to_numpy()
    )


def test_two_levels_are_binomial():
    wanted = goodness_of_fit("y ~ x + z", DATA, cluster="id").pvalue
    assert goodness_of_fit("y ~ x + z", DATA, family="ordinal", cluster="id").pvalue == approx(
        wanted
    )


def test_separation_is_noted_or_refused():
    assert noted(
        goodness_of_fit("type ~ Ba + K", public("MASS::fgl"), family="multinomial"), "Separation"
    )
    with pytest.raises(InfeasibleTestError, match="separated"):
        goodness_of_fit("cut(x, 3) ~ x", DATA, family="ordinal")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: goodness_of_fit("choice ~ x", DATA), "family='ordinal' or family='multinomial'"),
        (lambda: goodness_of_fit("grade ~ x", DATA), "family='ordinal' or family='multinomial'"),
        (
            lambda: goodness_of_fit("choice ~ x", DATA, family="ordinal"),
            r"ordered\(choice, levels=",
        ),
        (lambda: goodness_of_fit("z ~ x", DATA, family="ordinal"), "limit is 30 categories"),
        (lambda: goodness_of_fit("grade ~ x", DATA, family="ordinal", link="cauchit"), "probit"),
        (lambda: goodness_of_fit("choice ~ offset(x)", DATA, family="multinomial"), "no offset"),
        (lambda: DevianceTest(ordered_fit()), "BrantTest"),
        (lambda: StukelTest.from_formula("grade ~ x", DATA, family="ordinal"), "BrantTest"),
        (lambda: BrantTest(glm("y ~ x", DATA)), "ordinal model"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_standard_errors_do_not_depend_on_a_covariates_unit():
    def handed(x):
        return goodness_of_fit(
            "grade ~ x + z + g", DATA.assign(x=x), family="ordinal"
        ).to_statsmodels()

    assert handed(1e6 * DATA.x + 3e7).bse["x"] * 1e6 == approx(ordered_fit().bse["x"], rel=1e-4)
    assert handed(DATA.x).bse.iloc[4:].tolist() == approx(
        ordered_fit().bse.iloc[4:].tolist(), rel=1e-4
    )
    with pytest.raises(InfeasibleTestError, match="Centre"):
        handed(DATA.x + 1e9)


def test_a_separated_threshold_has_no_slope():
    report = goodness_of_fit("rating ~ temp + contact", public("ordinal::wine"), family="ordinal")
    slopes = report.plot_slopes("temp").lines[0].get_ydata().astype(float)
    assert np.isnan(slopes).tolist() == [True, False, False, True]


def test_brants_statistic_is_positive_where_the_fits_cross():
    test = BrantTest.from_formula("gear ~ mpg + hp", public("datasets::mtcars"))
    assert test.statistic > 0 and test.bootstrap(200, rng=0).null_distribution.min() >= 0
