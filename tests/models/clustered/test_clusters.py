import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx
from scipy import special, stats

from logitgof import (
    DevianceTest,
    GoodnessOfFit,
    InputError,
    SpecificationTest,
    StukelTest,
    drop1,
    goodness_of_fit,
)
from tests.support import (
    binomial,
    glm,
    ignoring,
    noted,
    public,
    reference,
    ungrouped,
    with_intercept,
)

DATA = reference("beyond_binomial.csv")
BOTH = {"cluster": "id", "sampling_weights": "w"}


def clustered(rng, clusters, size, curve=0.0):
    labels = np.repeat(np.arange(clusters), size)
    x, (a, shared) = rng.normal(size=len(labels)), rng.normal(size=(2, clusters))[:, labels]
    latent = 0.4**0.5 * shared + 0.6**0.5 * rng.normal(size=len(labels))
    y = special.ndtr(latent) < special.expit(0.6 * x + 0.5 * a + curve * x * x)
    return pd.DataFrame({"c": labels, "x": x, "a": a, "y": 1 * y})


@pytest.mark.parametrize(
    ("case", "names"), [("weights", ["sampling_weights"]), ("cluster", ["cluster"]), ("both", BOTH)]
)
def test_robust_errors_are_those_of_svyglm(case, names):
    design = {name: BOTH[name] for name in names}
    design |= {"sampling_strata": 0 * DATA.id} if case == "cluster" else {}
    report = goodness_of_fit("y ~ x + z", DATA, **design)
    fit = pickle.loads(pickle.dumps(report.to_statsmodels()))
    wanted = reference("beyond_binomial.json")["survey"][case]
    assert [*fit.params, *fit.bse] == approx(wanted["coef"] + wanted["se"], rel=2e-5)
    assert goodness_of_fit(fit).pvalue == approx(report.pvalue) and "cluster" in str(fit.summary())
    assert list(report.tests) == ["specification"] and isinstance(
        report.tests["specification"], SpecificationTest
    )


def test_a_score_is_the_less_of_two_by_brute_force():
    test = SpecificationTest.from_formula("y ~ x + z", DATA, cluster="id")
    X = with_intercept(DATA.x, DATA.z)
    z = (DATA.x * DATA.z).to_numpy()
    p = glm("y ~ x + z", DATA).mu
    e, v = DATA.y.to_numpy() - p, p * (1 - p)
    rest = z - X @ np.linalg.solve(X.T * v @ X, X.T @ (v * z))
    pairs = np.equal.outer(*[DATA.id.to_numpy()] * 2) & ~np.eye(len(e), dtype=bool)
    rho = max(e @ pairs @ e / (v**0.5 @ pairs @ v**0.5), 0)
    exchangeable = rest @ (np.diag(v) + rho * pairs * np.outer(v, v) ** 0.5) @ rest
    sandwich = np.sum(np.bincount(DATA.id, rest * e) ** 2)
    found = test.findings.set_index("term").statistic["x:z"]
    assert found == approx((rest @ e) ** 2 / max(exchangeable, sandwich), rel=1e-6)
    table = drop1("y ~ x * z", DATA, cluster="id", test="Rao")
    assert table.statistic["x:z"] == approx((rest @ e) ** 2 / sandwich, rel=1e-6)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_block_gives_the_statistics_of_single_tables(link):
    analysis = SpecificationTest.from_formula("y ~ x + g", DATA, link=link, **BOTH)._subject
    block = analysis.fits.drawn(np.random.default_rng(0), 4)
    singles = [analysis.measure(block.take(np.array([j])))[0] for j in range(4)]
    assert analysis.measure(block) == approx(singles, rel=1e-6)


def test_draws_have_the_observed_covariance_within_clusters():
    data = clustered(np.random.default_rng(0), 300, 6)
    table = SpecificationTest.from_formula("y ~ x + a", data, cluster="c")._subject.fits
    block = table.drawn(np.random.default_rng(0), 200)
    assert table.latent_correlation == approx(0.4, abs=0.08)
    assert block.pair_covariance.mean() == approx(table.pair_covariance[0], rel=0.05)


def test_the_level_holds_where_unsaid_clusters_break_it():
    rng, said, unsaid = np.random.default_rng(0), [], []
    for _ in range(80):
        data = clustered(rng, 350, 8)
        said.append(goodness_of_fit("y ~ x + a", data, cluster="c").pvalue)
        unsaid.append(goodness_of_fit("y ~ x + a", data).pvalue)
    assert stats.kstest(said, "uniform").pvalue > 0.01 > stats.kstest(unsaid, "uniform").pvalue


def test_every_way_to_say_it_gives_one_answer():
    wanted = goodness_of_fit("y ~ x + z", DATA, cluster="id").pvalue
    gee = smf.gee(
        "y ~ x + z", "id", DATA, family=binomial(), cov_struct=sm.cov_struct.Exchangeable()
    ).fit()
    robust = smf.logit("y ~ x + z", DATA).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": DATA.id}
    )
    named = DATA.assign(a=DATA.id // 7, b=[f"s{j % 7}" for j in DATA.id])[::-1]
    reports = [
        goodness_of_fit(gee),
        goodness_of_fit(robust),
        goodness_of_fit("y ~ x + z", named, cluster=["a", "b"]),
        goodness_of_fit(
            "y ~ .", DATA[["y", "x", "z", "id"]], cluster="id", sampling_weights=[7] * len(DATA)
        ),
        GoodnessOfFit.from_arrays(
            DATA.y, 1, with_intercept(DATA.x, DATA.z), cluster=-DATA.id.to_numpy()
        ),
    ]
    assert [report.pvalue for report in reports] == approx([wanted] * 5)
    assert noted(reports[0], "independence equations")
    pd.testing.assert_frame_equal(drop1(gee), drop1(robust))
    with pytest.raises(InputError, match="GEE fit has clusters"):
        DevianceTest(gee)


def test_counts_score_as_their_rows_do():
    counts = public("lme4::cbpp").rename(columns={"incidence": "y", "size": "n"})
    first = SpecificationTest.from_formula("y / n ~ period", counts, cluster="herd")
    second = SpecificationTest.from_formula("hit ~ period", ungrouped(counts), cluster="herd")
    assert first.statistic == approx(second.statistic) and first.pvalue == approx(
        second.pvalue, abs=0.04
    )


def test_weights_have_no_scale_and_zeros_drop_rows():
    w = DATA.w.where(DATA.index > 9, 0)
    report = goodness_of_fit("y ~ x + z", DATA, sampling_weights=w * 1e-6)
    assert report.pvalue == approx(
        goodness_of_fit("y ~ x + z", DATA[10:], sampling_weights="w").pvalue
    )
    with ignoring(Warning):
        own = glm("y ~ x + z", DATA[10:], var_weights=DATA.w[10:])
    assert goodness_of_fit(own, sampling_weights="w").pvalue == approx(report.pvalue)
    assert noted(report, "Dropped 10 rows with a sampling weight of 0")


def test_a_curve_is_found_mended_and_drawn():
    data = clustered(np.random.default_rng(1), 60, 10, 0.5)
    report = goodness_of_fit("y ~ x + a", data, cluster="c")
    better = report.refine()
    assert "curve in x" in report.diagnosis and better.report.pvalue > 0.05
    assert better.to_statsmodels().cov_type == "cluster" and all(
        ax.has_data() for ax in (*report.plot(), *better.plot())
    )
    plain = goodness_of_fit("y ~ x + a", data)
    for draw in (
        lambda r: r.plot_term("a"),
        lambda r: r.plot_effect("a"),
        lambda r: r.plot_calibration(),
    ):
        wide, narrow = (
            np.ptp(draw(r).collections[0].get_paths()[0].vertices[:, 1]) for r in (report, plain)
        )
        assert wide > narrow
    assert report.plot_residuals().has_data() and report.calibration(4, rng=0).shape == (1, 3)


def test_predictions_have_robust_estimates():
    p = special.expit(0.5 + 0.7 * DATA.x - 0.3 * DATA.z)
    report = GoodnessOfFit.from_predictions(DATA.y, p, cluster=DATA.id, sample_weight=DATA.w)
    test, rows = report.tests["recalibration"], DATA.assign(eta=special.logit(p))
    own = goodness_of_fit("y ~ eta", rows, **BOTH).to_statsmodels()
    assert test.estimates.loc["slope"].tolist() == approx(
        [own.params.iloc[1], *own.conf_int().iloc[1]]
    )
    assert test.estimates.estimate.iloc[0] == approx(DATA.w @ DATA.y / (DATA.w @ p))
    assert test.brier_score == approx(np.average((DATA.y - p) ** 2, weights=DATA.w))
    assert "too low" in GoodnessOfFit.from_predictions(DATA.y, p / 3, cluster=DATA.id).diagnosis


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cluster": DATA.id.where(DATA.index != 5)}, "missing in row 5"),
        ({"cluster": np.ones(len(DATA))}, "only 1 cluster"),
        ({"cluster": "g"}, "only 3 clusters"),
        ({"cluster": [1, 2]}, "2 values"),
        ({"cluster": "idd"}, "Did you mean 'id'"),
        ({"sampling_weights": -DATA.w}, "negative"),
        ({"sampling_weights": 0 * DATA.w}, "Every sampling weight is 0"),
        ({"sampling_weights": ["w", "z"]}, "one column"),
        ({"weights": "w"}, "sampling_weights="),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        goodness_of_fit("y ~ x", DATA, **options)


def test_those_who_do_not_know_to_ask_are_told():
    assert noted(goodness_of_fit("y ~ x", DATA, weights=DATA.w.round()), "sampling_weights=")
    assert not noted(
        goodness_of_fit("Survived ~ Class + Sex", public("datasets::Titanic"), weights="Freq"),
        "survey",
    )
    for call in (
        lambda: goodness_of_fit("grade ~ x + (1 | id)", DATA, family="multinomial"),
        lambda: StukelTest.from_formula("y ~ x", DATA, cluster="id"),
    ):
        with pytest.raises(InputError, match="cluster="):
            call()
