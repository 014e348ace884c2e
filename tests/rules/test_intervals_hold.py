"""Rule 8: an interval holds, or it is NaN. benchmarks/sparse.py measures the coverage."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from logitgof import GoodnessOfFit, InputError, coefficients, drop1, fit, goodness_of_fit
from tests.models.cases import DATA, IN_SETS, REGRESSIONS, report_on
from tests.rules.studies import (
    CLUSTERED,
    LIMITS,
    PATIENTS,
    WITH_A_LIKELIHOOD,
    every_regression,
    tables,
    with_a_rare_level,
)
from tests.support import public, reference, said

CRITICAL = stats.chi2.isf(0.05, 1)
# The second arm's risk, given the first's and the contrast.
SECOND_RISK = {
    "difference": lambda p, t: p + t,
    "ratio": lambda p, t: p * t,
    "odds_ratio": lambda p, t: p * t / (1 - p + p * t),
}


def two_arms(events, sizes):
    return fit("y / n ~ arm", {"y": events, "n": sizes, "arm": ["a", "b"]})


def deviance_on_a_grid(events, sizes, scale, value):
    p = special.expit(np.linspace(-16, 16, 200_001))
    q = SECOND_RISK[scale](p, value)
    q = np.where((q > -1e-5) & (q < 1 + 1e-5), q.clip(0, 1), np.nan)
    best = stats.binom.logpmf(events, sizes, np.divide(events, sizes)).sum()
    arms = zip(events, sizes, (p, q), strict=True)
    own = sum(special.xlogy(y, r) + special.xlog1py(n - y, -r) for y, n, r in arms)
    return 2 * (best - np.log(special.comb(sizes, events)).sum() - np.nanmax(own))


@pytest.mark.parametrize(
    ("events", "sizes"),
    [([10, 0], [50, 5]), ([1, 1], [50, 10]), ([0, 7], [10, 10]), ([2, 30], [100, 100])],
)
@pytest.mark.parametrize("scale", SECOND_RISK)
def test_a_small_trial_has_the_limits_that_a_grid_gives(events, sizes, scale):
    low, high, pvalue = two_arms(events, sizes).effects(scale=scale)[LIMITS].iloc[0]
    for limit in (one for one in (low, high) if 0 < abs(one) < np.inf):
        assert deviance_on_a_grid(events, sizes, scale, limit) == approx(CRITICAL, abs=5e-3)
    at_null = deviance_on_a_grid(events, sizes, scale, 1 * (scale != "difference"))
    assert pvalue == approx(stats.chi2.sf(at_null, 1), rel=1e-3)


def test_a_trial_without_events_bounds_the_difference_and_not_the_ratio():
    model = two_arms([0, 0], [50, 10])
    ends = [np.exp(-CRITICAL / 100) - 1, 1 - np.exp(-CRITICAL / 20), 1]
    assert model.effects(scale="difference")[LIMITS].iloc[0].tolist() == approx(ends, rel=1e-4)
    for scale in "ratio", "odds_ratio":
        assert model.effects(scale=scale)[LIMITS].iloc[0].tolist() == approx(
            [0, np.inf, 1], abs=1e-4
        )


def test_the_worst_trial_for_walds_difference_is_covered():
    covered = {"wald": 0.0, None: 0.0}
    for events in product(range(5), range(5)):
        chance, model = (
            stats.binom.pmf(events, [50, 10], [0.02, 0.1]).prod(),
            two_arms(events, [50, 10]),
        )
        for method in covered:
            row = model.effects(scale="difference", method=method).iloc[0]
            covered[method] += chance * (row.low <= 0.08 <= row.high)
    assert covered["wald"] < 0.7 and covered[None] > 0.94


def extreme(function, loss, start, side):
    """Search the coefficients themselves, with numerical derivatives."""
    best = optimize.minimize(loss, start)
    inside = {"type": "ineq", "fun": lambda b: CRITICAL / 2 + best.fun - loss(b)}
    found = optimize.minimize(lambda b: -side * function(b), best.x, constraints=inside, tol=1e-9)
    return function(found.x)


@pytest.mark.parametrize("kind", ["logit", "firth", "ordinal", "background"])
def test_adjusted_limits_are_those_of_a_constrained_search(kind):
    data = DATA[: 150 if kind == "background" else 45].assign(
        arm=lambda d: 1 * (d.index % 3 == 0), x=lambda d: np.log(d.x)
    )
    design = np.column_stack([np.ones(len(data)), data.arm, data.x])

    def risk(b, arm=data.arm, x=data.x):
        p = special.expit(b[0] + b[1] * arm + b[2] * x).to_numpy()
        return np.sin(b[3]) ** 2 + np.cos(b[3]) ** 2 * p if kind == "background" else p

    def loss(b):
        p = risk(b)
        if kind == "ordinal":
            above = risk([b[0] + np.exp(b[3]), *b[1:]])
            return -np.log(np.choose(data.k, [1 - above, above - p, p])).sum()
        y = data.dead if kind == "background" else data.y
        penalty = np.linalg.slogdet(design.T * p * (1 - p) @ design)[1] / 2 * (kind == "firth")
        return -np.log(np.where(y, p, 1 - p)).sum() - penalty

    response, options = {
        "logit": ("y", {}),
        "firth": ("y", {"penalty": "firth"}),
        "ordinal": ("k", {"family": "ordinal"}),
        "background": ("dead", {"background": True}),
    }[kind]
    model, start = (
        fit(f"{response} ~ arm + x", data, **options),
        [0, 0, 1, 0.4][: 3 + (response != "y")],
    )
    asked = {"method": "profile"}
    for table, function in (
        (model.means("arm", [1], **asked), lambda b: risk(b, 1).mean()),
        (
            model.effects("arm", scale="difference", **asked),
            lambda b: np.mean(risk(b, 1) - risk(b, 0)),
        ),
        (
            model.effects("arm", scale="ratio", **asked),
            lambda b: risk(b, 1).mean() / risk(b, 0).mean(),
        ),
        (model.predict(data[:1], interval=True, **asked), lambda b: risk(b)[0]),
    ):
        wanted = [extreme(function, loss, start, side) for side in (-1, 1)]
        assert table[["low", "high"]].iloc[-1].tolist() == approx(wanted, rel=2e-3, abs=2e-4)
    if kind == "logit":
        row = model.effects("x", scale="slope", **asked).iloc[0]
        wanted = [
            extreme(lambda b: b[2] * np.mean(risk(b) * (1 - risk(b))), loss, start, s)
            for s in (-1, 1)
        ]
        assert [row.low, row.high] == approx(wanted, rel=1e-3)


@every_regression
def test_a_separated_level_has_one_finite_limit_or_none(name):
    model = REGRESSIONS[name].fit("z + rare", with_a_rare_level(name, is_separated=True))
    found = [model.effects("rare")]
    if name not in IN_SETS:
        found += [model.effects("rare", scale="difference"), model.means("rare", [1])]
    for table in found:
        row = table.iloc[-1]
        if name in WITH_A_LIKELIHOOD:
            assert np.isfinite(row.low) and row.low < min(row.estimate, 1e4) - 0.01
            assert "profile likelihood" in said(table)
        else:
            assert np.isnan([row.low, row.high]).all() and "exactly 0 or 1" in said(table)
    if name not in IN_SETS:  # A few certain rows do not unsettle an average over them all.
        assert model.means("z").low.notna().all()


def test_a_slope_has_no_upper_limit_where_a_step_above_the_background_fits():
    dead = np.array([3, 3, 7, 4, 7, 8])
    model = fit("k / 10 ~ log(x)", {"x": [0, 1, 2, 4, 8, 16], "k": dead}, background=True)
    fitted, step = (
        stats.binom.logpmf(dead, 10, p).sum() for p in (model.predict(), [0.48] * 5 + [0.8])
    )
    assert 2 * (fitted - step) < CRITICAL and model.coefficients("profile").high.iloc[1] == np.inf


@every_regression
def test_ample_data_keep_walds_limits(name):
    for table in tables(name, report_on(name).model):
        assert not table.attrs["profiled"]


@pytest.mark.parametrize("name", CLUSTERED)
def test_what_one_cluster_alone_informs_has_no_interval(name):
    cluster = DATA[REGRESSIONS[name].options["cluster"]]
    data = DATA.assign(t=1 * (cluster == 4) * (DATA.z > 0 if name in IN_SETS else 1))
    model = REGRESSIONS[name].fit("z + t", data)
    found = [model.coefficients().loc[["z", "t"]], model.effects(), drop1(model)]
    found += (
        [] if name in IN_SETS else [model.effects(scale="difference").drop_duplicates("variable")]
    )
    for table in found:
        assert table.pvalue.isna().tolist() == [False, True]
        assert "one cluster alone" in said(table)


def test_a_factor_of_the_clusters_has_no_test_under_any_design():
    data = PATIENTS.assign(clinic=PATIENTS.index % 30, w=PATIENTS.bmi)
    separated = data.assign(y=data.y * (data.clinic > 0))
    for rows, options in (data, {}), (data, {"sampling_weights": "w"}), (separated, {}):
        table = drop1("y ~ factor(clinic) + age", rows, cluster="clinic", **options)
        assert np.isnan(table.pvalue.iloc[0]) and (options or table.pvalue.age < 0.001)


def test_few_weighted_clusters_take_cr2_and_say_how_to_get_svyglms():
    data = PATIENTS.assign(clinic=PATIENTS.index % 7, one=1)
    plain, weighted, survey = (
        fit("y ~ smoke", data, cluster="clinic", **options)
        for options in ({}, {"sampling_weights": "one"}, {"sampling_strata": "one"})
    )
    for one, other in zip(tables("", plain, "smoke"), tables("", weighted, "smoke"), strict=True):
        assert one.high.tolist() == approx(other.high.tolist())
    assert "sampling_strata=" in said(weighted.coefficients())
    assert survey.coefficients().std_error.smoke < weighted.coefficients().std_error.smoke


def test_a_survey_with_two_treated_units_has_few_df():
    data = PATIENTS.assign(clinic=PATIENTS.index % 40, t=PATIENTS.index % 40 < 2)
    table = coefficients("y ~ t + age", data, cluster="clinic", sampling_weights="bmi")
    critical = (table.high - table.estimate) / table.std_error
    assert critical.iloc[1] > 6 and critical.age == approx(stats.t.isf(0.025, 37))


def test_without_a_likelihood_a_sparse_difference_comes_from_its_two_means():
    rows = pd.DataFrame({"arm": [0] * 50 + [1] * 10, "y": [1, 1] + [0] * 48 + [1] + [0] * 9})
    model = fit("y ~ arm", rows, cluster=np.arange(60))
    row = model.effects(scale="difference").iloc[0]
    means, wald = model.means("arm"), model.effects(scale="difference", method="wald").iloc[0]
    t = (wald.high - wald.estimate) / np.hypot(*means.std_error)
    p, errors = means.estimate, means.std_error / means.estimate / (1 - means.estimate)
    low, high = (special.expit(special.logit(p) + side * t * errors) for side in (-1, 1))
    assert row.high - row.estimate == approx(np.hypot(high[1] - p[1], p[0] - low[0]))
    touching = model.effects(scale="difference", level=1 - row.pvalue).low.item()
    assert touching == approx(0, abs=1e-6)
    with pytest.raises(InputError, match="no likelihood"):
        model.effects(method="profile")


def test_past_the_budget_the_limits_are_walds_and_say_so(monkeypatch):
    monkeypatch.setattr("logitgof.regression.estimates._intervals._MOST_WORK", 1e3)
    model = two_arms([2, 5], [40, 12])
    assert model.effects().high.item() == model.effects(method="wald").high.item()
    assert "method='profile'" in said(model.effects())
    assert model.effects(method="profile").attrs["profiled"] == (0,)


def test_sparse_pairs_are_adjusted_from_their_likelihood_ratios():
    table = fit("k / 12 ~ g", {"g": list("abcd"), "k": [0, 2, 5, 9]}).effects(pairwise=True)
    assert (
        (table.pvalue < table.adjusted_pvalue) & (table.adjusted_pvalue <= 6 * table.pvalue)
    ).all()


def test_a_perfect_area_has_a_lower_limit():
    y, p = np.repeat([0, 1], 8), np.linspace(0.1, 0.9, 16)
    low, high = GoodnessOfFit.from_predictions(y, p).performance().loc["auc", ["low", "high"]]
    variance = low * (1 - low) * (1 + 7 * ((1 - low) / (2 - low) + low / (1 + low))) / 64
    assert low < 0.9 and (1 - low, high) == approx((1.959964 * variance**0.5, 1))
    reversed_row = GoodnessOfFit.from_predictions(y[::-1], p).performance().loc["auc"]
    assert (reversed_row.low, reversed_row.high) == approx((0, 1 - low))


def test_no_events_still_bound_the_ratio_and_the_losses():
    table = GoodnessOfFit.from_predictions(np.zeros(50), np.full(50, 0.02)).performance()
    assert table.high.observed_over_expected == approx((1 - 0.025 ** (1 / 50)) / 0.02)
    assert table.high.brier_score > 0.02 * 0.98  # That of right predictions.


def test_nested_fits_on_their_own_rows_have_no_paired_test():
    small, large, other = (fit(f"y ~ {terms}", PATIENTS) for terms in ("age", "age + smoke", "bmi"))
    report = goodness_of_fit(small)
    table = report.performance(large)
    assert table.pvalue.isna().all() and "LikelihoodRatioTest" in said(table)
    assert 0 < report.performance(other).pvalue.auc < 1


@pytest.mark.usefixtures("without_bootstrap")
def test_infinite_threshold_slopes_are_called_separation_in_clusters_too():
    formula, data = (
        "y ~ factor(trt) * factor(time) + factor(baseline)",
        public("multgee::arthritis"),
    )
    report = goodness_of_fit(formula, data, family="ordinal", cluster="id")
    assert "Separation" in report.diagnosis and "nominal(" not in report.diagnosis
    assert report.tests["brant"].statistic < 100


def test_a_recovered_difference_allows_for_the_correlation_of_its_means():
    rows = PATIENTS[:80].assign(y=lambda d: d.y * (d.age > 66))
    model = fit("y ~ smoke + age", rows, cluster=np.arange(80), sampling_weights="bmi")
    means, row = model.means("smoke"), model.effects("smoke", scale="difference").iloc[0]
    wald = model.effects("smoke", scale="difference", method="wald").iloc[0]
    (p, q), (s, t) = means.estimate, means.std_error
    ratio = model.effects("smoke", scale="ratio", method="wald").iloc[0]
    # The Wald widths of the difference and the ratio differ only by the means' covariance.
    shared = (wald.high - wald.estimate) ** 2 / np.log(ratio.high / ratio.estimate) ** 2
    r = (s**2 + t**2 - shared * ((s / p) ** 2 + (t / q) ** 2)) / (2 * s * t * (1 - shared / p / q))
    critical = (wald.high - wald.estimate) / np.sqrt(s**2 + t**2 - 2 * r * s * t)
    a = p - special.expit(special.logit(p) - critical * s / p / (1 - p))
    b = special.expit(special.logit(q) + critical * t / q / (1 - q)) - q
    assert r > 0.2 and row.high != approx(wald.high, rel=1e-3)
    assert row.high - row.estimate == approx(np.sqrt(a**2 + b**2 - 2 * r * a * b))


def test_an_estimate_has_the_df_of_its_share_between_few_groups():
    """Each group has the same values of x, so the slope is all but independent of the rest."""
    r, group = np.random.default_rng(3), np.repeat(np.arange(6), 40)
    data = pd.DataFrame({"id": group, "arm": group % 2, "x": np.tile(np.linspace(-1, 1, 40), 6)})
    data["y"] = 1 * (0.1 * data.x + r.normal(0, 0.5, 6)[group] > r.logistic(size=240))
    model = fit("y ~ arm + x + (1 | id)", data)
    new = pd.DataFrame({"arm": 0, "x": [0.0, 1.5]})
    table = model.predict(new, interval=True, method="wald", random_effects=False)
    own = model.coefficients().std_error
    errors = np.hypot(own.Intercept, new.x * own.x)
    critical = (special.logit(table.high) - special.logit(table.estimate)) / errors
    share = (errors[0] / errors[1]) ** 2
    assert 0.2 < share < 0.7
    assert critical.tolist() == approx(stats.t.isf(0.025, [4, 4 / share**2]), rel=0.02)


def test_the_term_of_two_treated_units_has_one_pvalue():
    data = PATIENTS.assign(clinic=PATIENTS.index % 40, t=PATIENTS.index % 40 < 2)
    model = fit("y ~ t + age", data, cluster="clinic", sampling_weights="bmi")
    assert drop1(model).pvalue.tolist() == approx(model.coefficients().pvalue[1:].tolist())


def test_a_weighted_mean_of_few_clusters_has_about_the_jackknifes_error():
    """The clinics differ in age, so most of the error comes from which were sampled."""
    data = PATIENTS.assign(clinic=pd.qcut(PATIENTS.age, 10, labels=False), w=PATIENTS.bmi)
    data["y"] = 1 * (0.15 * (data.age - 50) > np.random.default_rng(1).logistic(size=600))

    def mean(rows):
        model = fit("y ~ smoke + age", rows, cluster="clinic", sampling_weights="w")
        return model.means("smoke", [1]).iloc[0]

    left_out = [mean(data[data.clinic != clinic]).estimate for clinic in range(10)]
    assert mean(data).std_error == approx(3 * np.std(left_out), rel=0.03)


def test_an_area_from_few_events_takes_t_on_their_number():
    p, y = np.linspace(0.02, 0.6, 60), np.isin(np.arange(60), [20, 35, 44, 52, 58])
    is_above = p[y][:, None] > p[~y]
    area = is_above.mean()
    error = np.hypot(stats.sem(is_above.mean(axis=0)), stats.sem(is_above.mean(axis=1)))
    margin = stats.t.ppf([0.025, 0.975], 4) * error / (area * (1 - area))
    row = GoodnessOfFit.from_predictions(y, p).performance().loc["auc"]
    assert [row.low, row.high] == approx(special.expit(special.logit(area) + margin))


def test_losses_without_a_surprise_have_the_error_of_right_predictions():
    p = np.linspace(0.005, 0.05, 50)
    table = GoodnessOfFit.from_predictions(np.zeros(50), p).performance()
    y = np.random.default_rng(0).random((40_000, 50)) < p
    losses = {"brier_score": (y - p) ** 2, "log_loss": -np.log(np.where(y, p, 1 - p))}
    for name, loss in losses.items():
        margin = table.high[name] - table.estimate[name]
        assert margin == approx(1.96 * loss.mean(axis=1).std(), rel=0.02)


def test_the_calibration_error_of_right_predictions_reaches_zero():
    r = np.random.default_rng(0)
    p = r.dirichlet([1, 1, 1], (20, 300))
    y = (r.random((20, 300, 1)) > p.cumsum(axis=2)).sum(axis=2)
    tables = (GoodnessOfFit.from_predictions(*one).performance() for one in zip(y, p, strict=True))
    assert sum(table.low.calibration_error == 0 for table in tables) >= 19


def test_a_contrast_keeps_its_own_limits_where_its_means_rest_on_one_cluster():
    trial = public("survival::cgd").query("enum == 1")
    model = fit("status ~ treat + `hos.cat` + steroids", trial, cluster="center")
    row, wald = (model.effects("steroids", scale="difference", method=m) for m in (None, "wald"))
    assert model.means("steroids").low.isna().any()
    assert row[LIMITS].iloc[0].tolist() == approx([-1, 1, wald.pvalue.item()])


def test_a_survey_that_few_heavy_units_rule_opens_with_a_caution():
    schools = reference("apiclus2.csv")
    for weights, is_ruled in ("pw", True), (np.ones(len(schools)), False):
        model = fit("sch.wide ~ ell", schools, cluster="dnum", sampling_weights=weights)
        for table in model.coefficients(), drop1(model):
            assert ("40 sampling units count as 9" in table.attrs["notes"][0]) == is_ruled
