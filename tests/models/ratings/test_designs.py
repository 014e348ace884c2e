"""Survey strata, and clusters for several outcomes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import (
    BrantTest,
    InputError,
    SpecificationTest,
    coefficients,
    drop1,
    goodness_of_fit,
    refine,
)
from tests.models.cases import DATA, FITS
from tests.support import designs, public

DESIGN = {"cluster": "psu", "sampling_strata": "stratum", "sampling_weights": "w"}
((BINARY, SURVEY),), ((ORDINAL, _),) = designs("survey"), designs("survey_ordinal")


def test_the_fit_is_that_of_svyglm():
    report = goodness_of_fit(BINARY["formula"], SURVEY, **DESIGN)
    table, back = report.coefficients(), pickle.loads(pickle.dumps(report.to_statsmodels()))
    assert [*table.estimate, *table.std_error, *table.pvalue] == approx(
        BINARY["coef"] + BINARY["se"] + BINARY["pvalue"], rel=1e-5
    )
    assert back.df_resid == BINARY["df"] and coefficients(back).to_numpy() == approx(
        table.to_numpy()
    )
    assert drop1(report).pvalue.tolist() == approx(BINARY["pvalue"][1:], rel=1e-5)


def test_the_fit_is_that_of_svyolr():
    table = coefficients(ORDINAL["formula"], SURVEY, family="ordinal", **DESIGN)
    assert [*table.estimate, *table.std_error] == approx(ORDINAL["coef"] + ORDINAL["se"], rel=1e-4)


def test_dropped_rows_leave_their_units_in_the_design():
    """The values are those of svyglm and regTermTest in R's survey 4.5."""
    data = SURVEY.assign(x=SURVEY.x.mask((SURVEY.stratum < 2) & (SURVEY.psu == 1)))
    formula = "y ~ x + cut(x, c(-9, -1, 1, 9))"
    assert coefficients(formula, data, **DESIGN).std_error["x"] == approx(0.1512788, rel=1e-5)
    assert drop1(formula, data, **DESIGN).query("df == 2").iloc[0, :3].tolist() == approx(
        [2, 1.26643, 0.314411], rel=1e-4
    )


def test_multinomial_errors_are_the_sandwich_of_statsmodels():
    fit = FITS["MNLogit"].from_formula(
        "z",
        fitting={"cov_type": "cluster", "cov_kwds": {"groups": DATA.id, "use_correction": False}},
    )
    wanted = np.ravel(fit.bse, "F") * np.sqrt(100 / 99)
    assert coefficients(fit, sampling_weights=np.ones(600)).std_error.tolist() == approx(
        wanted, rel=1e-5
    )


def test_the_verdict_does_not_depend_on_the_order_of_the_labels():
    data = DATA[:240]
    renamed = data.assign(choice=data.choice.map({"bus": "c", "car": "a", "train": "b"}))
    one, other = (
        SpecificationTest.from_formula("choice ~ np.log(x)", d, family="multinomial", cluster="id")
        for d in (data, renamed)
    )
    assert (one.statistic, one.pvalue) == approx((other.statistic, other.pvalue), abs=1.5e-3)


def clustered(clusters, size, seed=0):
    rng = np.random.default_rng(seed)
    ids, x = np.repeat(np.arange(clusters), size), rng.normal(size=clusters * size)
    errors = 0.3**0.5 * rng.normal(size=clusters)[ids] + 0.7**0.5 * rng.normal(size=len(x))
    latent = 0.7 * x + special.logit(special.ndtr(errors))
    return {"id": ids, "x": x, "y": latent > 0, "grade": np.digitize(latent, [-1, 1])}


@pytest.mark.parametrize(
    ("response", "family"), [("y", None), ("grade", "ordinal"), ("grade", "multinomial")]
)
def test_the_linearised_law_is_near_the_bootstraps(response, family):
    test = SpecificationTest.from_formula(
        f"{response} ~ x", clustered(20, 110), family=family, cluster="id"
    )
    draws = test.bootstrap(300, rng=0).null_distribution
    assert test.method == "linearised"
    assert test.sf(np.quantile(draws, [0.5, 0.9])) == approx([0.5, 0.1], abs=0.07)


def test_draws_keep_the_correlation_within_clusters():
    test = SpecificationTest.from_formula(
        "grade ~ x", clustered(300, 6), family="ordinal", cluster="id"
    )
    assert test._subject.fits.copula.correlation == approx(0.3, abs=0.06)


def with_slopes(sd):
    """The slope of x differs between clusters, and that of z does not."""
    rng = np.random.default_rng(0)
    ids, (x, z, own) = np.repeat(np.arange(80), 25), rng.normal(size=(3, 2000))
    errors = (own + sd * x * rng.normal(size=80)[ids]) / np.hypot(1, sd * x)
    latent = 0.7 * x - 0.4 * z + special.logit(special.ndtr(errors))
    return pd.DataFrame({"id": ids, "x": x, "z": z, "grade": np.digitize(latent, [-1, 1])})


def copula_of(formula, data, family):
    return SpecificationTest.from_formula(
        formula, data, family=family, cluster="id"
    )._subject.fits.copula


@pytest.mark.parametrize(("sd", "count"), [(0, 0), (0.7, 1)])
def test_draws_keep_the_spread_of_the_clusters_slopes(sd, count):
    slopes = copula_of("grade ~ x + z", with_slopes(sd), "ordinal").slopes
    assert len(slopes) == count
    assert np.sqrt(np.sum(slopes**2) / 2000) == approx(sd, abs=0.12)


def test_the_slopes_drawn_depend_on_no_order_or_label():
    data = with_slopes(0.7)
    other = data.sample(frac=1, random_state=0).eval("grade = (grade + 1) % 3").eval("id = -id")
    one = copula_of("grade ~ x + z", data, "multinomial").slopes
    assert len(one)
    assert copula_of("grade ~ z + I(5 - x)", other, "multinomial").slopes == approx(one, abs=1e-4)


def test_brant_with_the_sandwich_is_the_stacked_robust_fit():
    data = clustered(60, 10)
    test = BrantTest.from_formula("grade ~ x", data, cluster="id")
    stacked = {name: np.tile(data[name], 2) for name in ("id", "x")}
    stacked |= {"cut": np.repeat([0, 1], 600), "y": np.append(data["grade"] > 0, data["grade"] > 1)}
    row = coefficients("y ~ cut * x", stacked, cluster="id", sampling_weights=np.ones(1200)).loc[
        "cut:x"
    ]
    assert test.statistic == approx((row.estimate / row.std_error) ** 2, rel=1e-4)
    assert test.to_frame().pvalue["f"] == approx(row.pvalue, abs=2e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d[(d.stratum != 3) | (d.psu == 1)], "stratum = 3 has only one sampling unit"),
        (lambda d: d.assign(stratum=d.stratum.mask(d.index == 4)), "'stratum' is missing in row 4"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        goodness_of_fit("y ~ x", change(SURVEY), **DESIGN)


def test_refine_takes_a_repair_within_clusters_that_the_working_aic_misses():
    wide = public("geepack::respdis")
    visits = pd.wide_to_long(wide, "y", i="rownames", j="visit").reset_index()
    better = refine("y ~ trt + factor(visit)", visits, family="ordinal", cluster="rownames")
    before, after = better.steps.itertuples()
    assert after.aic > before.aic and before.pvalue < 0.05 < after.pvalue
    assert set(after.term.split(":")) == {"trt", "factor(visit)"}
