import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import special

from logitgof import (
    GoodnessOfFit,
    InputError,
    PearsonTest,
    SpecificationTest,
    goodness_of_fit,
)
from tests.support import LINKS, beetles, glm, ignoring, noted, public, reference, with_intercept

WELLS = "switch ~ arsenic + distance + education"


def frame(truth, rows=600, seed=0):
    rng = np.random.default_rng(seed)
    x, w, z = rng.normal(size=(3, rows))
    data = pd.DataFrame({"x": x, "w": w, "odd name": z, "g": rng.choice(list("abc"), rows)})
    data["k"] = rng.integers(4, size=rows)
    return data.assign(y=(rng.random(rows) < special.expit(truth(data))) * 1)


@pytest.mark.parametrize(
    "case", reference("public_models.json")["candidates"], ids=lambda c: c["data"]
)
def test_every_candidate_against_r(case):
    options = {"link": case["link"], "covariates": case["omitted"]}
    test = SpecificationTest.from_formula(case["formula"], public(case["data"]), **options)
    # R scored each term as it is written, so those of tamed values are another statistic.
    search = test._model
    is_winsorised = np.abs(search.fit.fits.eta).max() > 4
    plain = {
        c.term
        for c in search.evidence.terms
        if c.raw_columns is None and (c.covariates or not is_winsorised)
    }
    found = test.findings.assign(key=[":".join(sorted(t.split(":"))) for t in test.findings.term])
    if "cbind" in case["formula"]:  # R's knots were taken over trials too, and are written out.
        found["key"] = found.key.str.replace(r"c\(([^,]+,){4}[^,]+\)", "5)", regex=True)
    found = found[found.term.isin(plain) & found.key.isin(case["rao"])]
    assert len(found) >= 2
    for row in found.itertuples():
        assert [row.statistic, row.df] == approx(case["rao"][row.key], rel=1e-6), row.term


def test_a_long_tail_is_drawn_in_before_it_is_scored():
    data = frame(lambda d: d.x).assign(x=lambda d: np.exp(d.x))
    low, high = data.x.quantile([0.05, 0.95])
    reach = (high - low) / 2
    winsorised = data.x.where(data.x < high, high + reach * np.tanh((data.x - high) / reach))
    extra = (winsorised - winsorised.mean()).to_numpy()[:, None] ** 2
    rao = np.ravel(glm("y ~ x", data).score_test(exog_extra=extra, observed=False)[0])[0]
    findings = SpecificationTest.from_formula("y ~ x", data).findings.set_index("term")
    assert findings.statistic["I(x**2)"] == approx(rao, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "kind", "word"),
    [
        ("carData::Wells", WELLS, "shape", "arsenic"),
        (
            "AER::SwissLabor",
            "participation ~ income + age + education + youngkids + oldkids + foreign",
            "shape",
            "age",
        ),
        ("aod::rabbits", "y / n ~ group", "dispersion", "dispersion"),
    ],
)
def test_known_faults(name, formula, kind, word):
    report = goodness_of_fit(formula, public(name))
    test = report.tests["specification"]
    first = test.findings.iloc[0]
    assert (report.pvalue, report.diagnosis) == (test.pvalue, test.diagnosis)
    assert first.kind == kind and word in first.term and word in report.diagnosis
    assert first.adjusted_pvalue == test.pvalue < 0.002
    assert test.findings.adjusted_pvalue.is_monotonic_increasing
    text = str(report)
    assert text.index("Verdict") < text.index("Specification") < text.index("Pearson")
    sentences = re.split(r"(?<=\.) ", " ".join(report.notes))
    assert len(sentences) == len(set(sentences))


def test_the_beetles_need_a_curve_or_another_link():
    test = beetles(SpecificationTest)
    assert test.pvalue < 0.05 and test.findings.kind[0] in ("shape", "link")
    assert "optimistic" in test.diagnosis
    assert "off by at most" in beetles(SpecificationTest, link="cloglog").diagnosis


def test_a_wrong_link_is_named_with_a_better_one():
    data = frame(lambda d: special.logit(-np.expm1(-np.exp(np.minimum(d.x + d.w, 3)))), 8000)
    assert "link='cloglog'" in SpecificationTest.from_formula("y ~ x + w", data).diagnosis


@pytest.mark.parametrize("by_statsmodels", [False, True])
@pytest.mark.parametrize(
    ("truth", "kind"),
    [
        (lambda d: 0.8 * d["odd name"] ** 2 - 1 + d.x, "shape"),
        (lambda d: 1.5 * np.sin(2 * d.x), "shape"),
        (lambda d: 2.0 * (d.k == 1) - 1, "shape"),
        (lambda d: 2 * d.x * (d.g == "b"), "interaction"),
        (lambda d: d.w, "omitted"),
    ],
)
def test_the_suggested_term_mends_the_model(truth, kind, by_statsmodels):
    data = frame(truth)
    formula = "y ~ x + g + k + " + ("Q('odd name')" if by_statsmodels else "`odd name`")

    def build(text):
        if by_statsmodels:
            return SpecificationTest(glm(text, data), covariates=["w"])
        return SpecificationTest.from_formula(text, data, covariates=["w"])

    test = build(formula)
    term, old = re.search(
        r"Try (?:adding )?`(.+)`(?: in place of (.+?))?;", test.diagnosis
    ).groups()
    mended = build(f"{formula} ".replace(f" {old} ", f" {term} ") if old else f"{formula} + {term}")
    assert test.findings.kind[0] == kind and test.pvalue < 0.01 < mended.pvalue


def test_change_is_that_of_a_refit():
    data = public("carData::Wells")
    test = SpecificationTest.from_formula(WELLS, data)
    for row in test.findings.query("kind != 'link'").itertuples():
        wider = PearsonTest.from_formula(f"{WELLS} + {row.term}", data).fitted
        assert row.change == approx(np.abs(wider - test.fitted).mean(), rel=0.02), row.term


@pytest.mark.parametrize("link", LINKS)
def test_every_input_form_gives_one_answer(link):
    data = frame(lambda d: d.x + 0.2 * d.w**2, 150)
    X = sm.add_constant(data[["x", "w"]])
    tests = [
        SpecificationTest.from_formula("y ~ x + w", data[::-1], link=link),
        SpecificationTest(glm("y ~ x + w", data, link)),
        SpecificationTest.from_arrays(data.y, 1, X, link=link),
    ]
    for test in tests[1:]:
        assert tuple(test.result()) == approx(tuple(tests[0].result()), rel=1e-5)
        assert test.findings.statistic.tolist() == approx(
            tests[0].findings.statistic.tolist(), rel=1e-4
        )
        spelled = test.findings.term.str.replace(r"cr\((\w+).*", r"rcs(\1, 5)", regex=True)
        assert spelled.tolist() == tests[0].findings.term.tolist()


def test_covariates_follow_the_rows_that_the_model_kept():
    data = frame(lambda d: d.w).set_axis(np.arange(600)[::-1])
    data.loc[::9, "x"] = np.nan
    wanted = SpecificationTest.from_formula("y ~ x", data.dropna(), covariates="w").statistic
    fit = glm("y ~ x", data)
    for given in "w", ["w"], data[["w"]], data.w.sort_index(), data.w.to_numpy(), {"w": data.w}:
        assert SpecificationTest(fit, covariates=given).statistic == approx(wanted)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["nope"], "no column 'nope'"),
        (np.zeros(5), "5 values"),
        (pd.Series(np.zeros(600), np.arange(600) + 1), "index"),
    ],
)
def test_bad_covariates(given, cause):
    with pytest.raises(InputError, match=cause):
        SpecificationTest.from_formula("y ~ x", frame(lambda d: d.x), covariates=given)


def test_a_covariate_splits_the_groups_of_a_saturated_model():
    assert "effect of w" in goodness_of_fit("y ~ g", frame(lambda d: d.w), covariates="w").diagnosis


def test_dispersion_is_pearsons_test():
    data = public("aod::orob2")
    test = SpecificationTest.from_formula("y / n ~ seed * root", data)
    assert test.pvalue == approx(PearsonTest(test).pvalue) and "williams" in test.diagnosis


@pytest.mark.parametrize(
    ("curve", "noise", "kind"), [(0.0, 0.6, "dispersion"), (0.4, 0.0, "shape")]
)
def test_overdispersion_and_a_curve_are_told_apart(curve, noise, kind):
    rng, x, named = np.random.default_rng(0), np.linspace(-2, 2, 40), []
    for _ in range(40):
        y = rng.binomial(20, special.expit(0.5 * x + curve * x * x + rng.normal(0, noise, 40)))
        named.append(SpecificationTest.from_arrays(y, 20, with_intercept(x)).findings.kind[0])
    assert named.count(kind) >= 32


def test_the_normal_limit_holds_where_the_bound_is_conservative():
    test = SpecificationTest.from_formula("Made ~ Length", public("Stat2Data::Putts1"))
    rates = test.calibration(1500, alpha=0.05, rng=1)[0.05]
    assert test.method == "normal" and rates["bonferroni"] < 0.035
    assert rates["normal"] == approx(0.05, abs=0.015)


def test_a_block_gives_the_statistics_of_separate_tests():
    data = frame(lambda d: d.x, 120)
    test = SpecificationTest.from_formula("y ~ x + g", data, covariates="w", link="probit")
    certain = data.y.to_numpy() * 1.0
    draws = test.bootstrap(3, probabilities=certain, rng=0).null_distribution
    assert draws == approx(test.statistic, rel=1e-6)


def test_many_covariates_and_levels_get_a_budget():
    rng = np.random.default_rng(0)
    X = with_intercept(*rng.normal(size=(60, 4000)))
    report = GoodnessOfFit.from_arrays(
        rng.random(4000) < 0.5, 1, X, covariates={"id": np.arange(4000).astype(str)}
    )
    assert noted(report, "The budget leaves out") and 0 < report.pvalue <= 1
    with ignoring():
        assert report.tests["specification"].findings.df.sum() <= 400


def test_a_factor_of_one_level_changes_nothing():
    data = frame(lambda d: d.x).assign(site="only")
    tests = [SpecificationTest.from_formula(f, data) for f in ("y ~ x * site", "y ~ x")]
    assert tests[0].statistic == approx(tests[1].statistic)
