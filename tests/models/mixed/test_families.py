"""Random terms with ordered outcomes, and with a background or a lapse."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from logitgof import (
    InfeasibleTestError,
    InputError,
    LikelihoodRatioTest,
    drop1,
    fit,
    goodness_of_fit,
)
from tests.support import public, reference

CLMM = reference("clmm.json")
NODES = np.linspace(-7, 7, 281)
MASSES = special.softmax(-(NODES**2) / 2)


@cache
def ratings(drift=0.0, groups=30):
    rng = np.random.default_rng(3)
    g, h = np.divmod(np.arange(groups * 8), 8)
    x = rng.normal(size=len(g))
    latent = (
        x + rng.normal(size=groups)[g] + 0.5 * rng.normal(size=8)[h] + rng.logistic(size=len(g))
    )
    cuts = np.array([[-1.5], [0], [1.5]]) + drift * np.array([[-1], [0], [1]]) * np.tanh(x)
    return pd.DataFrame({"y": np.sum(latent > cuts, axis=0), "x": x, "g": g, "h": h})


@cache
def assays():
    rng = np.random.default_rng(1)
    dose, g = np.tile([0, 1, 2, 4, 8, 16, 64], 8), np.repeat(np.arange(8), 7)
    eta = 2 * np.log(np.maximum(dose, 1) / 4) + rng.normal(size=8)[g]
    dead = rng.binomial(20, 0.1 + 0.85 * special.expit(eta) * (dose > 0))
    return pd.DataFrame(
        {"dead": dead, "n": 20, "dose": dose, "g": g, "strain": np.where(g % 2, "a", "b")}
    )


@pytest.mark.parametrize("case", CLMM, ids=lambda case: case["formula"] + case["link"])
def test_against_clmm(case):
    data = public(f"ordinal::{case['data']}")[: case["rows"]]
    options = {"family": "ordinal", "link": case["link"], "quadrature": case["points"]}
    model = fit(case["formula"], data, **options)
    table = model.coefficients(method="wald")
    assert model.aic == approx(case["aic"], abs=1e-3)
    assert np.sort(table.estimate) == approx(case["estimates"], abs=2e-3)
    assert np.sort(table.std_error) == approx(case["errors"], rel=1e-2)
    assert np.sort(model.variances.sd) == approx(case["sds"], rel=1e-2)


@pytest.mark.parametrize("lapse", [0.0, True])
def test_a_background_against_direct_integration(lapse):
    data = assays()
    model = fit("dead / n ~ log(dose) + (1 | g)", data, background=True, lapse=lapse)
    dose, dead = data.dose.to_numpy()[:, None], data.dead.to_numpy()[:, None]

    def probabilities(a, b, sd, c, lost=0.0):
        curve = special.expit(a + b * np.log(np.maximum(dose, 1)) + sd * NODES) * (dose > 0)
        return c + (1 - c - lost) * curve

    def loss(point):
        by_group = stats.binom.pmf(dead, 20, probabilities(*point)).reshape(8, 7, -1).prod(axis=1)
        return -np.log(by_group @ MASSES).sum()

    table = model.coefficients(method="wald")
    point = np.r_[table.estimate, model.variances.sd, model.background, model.lapse][
        : 4 + bool(lapse)
    ]
    assert model.aic == approx(2 * loss(point) + 2 * len(point), abs=1e-5)
    steps = 1e-4 * np.eye(len(point))
    hessian = [
        [
            loss(point + a + b) - loss(point + a - b) - loss(point - a + b) + loss(point - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.divide(hessian, 4e-8))))
    assert optimize.approx_fprime(point, loss, 1e-7) * errors == approx(0, abs=1e-3)
    assert table.std_error.to_numpy() == approx(errors[:2], rel=1e-3)
    average = model.predict(data, random_effects="average")
    assert average.to_numpy() == approx(probabilities(*point) @ MASSES, rel=1e-5)
    assert model.effective_dose(0.5).dose.item() == approx(np.exp(-point[0] / point[1]))


@pytest.mark.parametrize("terms", ["(1 | g)", "(x | g)", "(1 | g) + (1 | h)"])
@pytest.mark.parametrize("kind", ["logit", "loglog", "counts", "rates"])
def test_the_gradient_is_that_of_the_loss(kind, terms):
    if kind == "rates":
        data = assays().assign(x=lambda d: np.log1p(d.dose), h=lambda d: d.dose)
        model = fit(f"dead / n ~ log(dose) + {terms}", data, background="strain", lapse=True)
    else:
        options = {"weights": 1 + ratings().h % 2} if kind == "counts" else {"link": kind}
        model = fit(f"y ~ x + {terms}", ratings(), family="ordinal", **options)
    maximum = model._pooled_fit.model.maximum
    at, point = maximum.marginal, maximum.point + 0.1
    numeric = [optimize.approx_fprime(point, lambda p: at(p)[0], step) for step in (1e-4, -1e-4)]
    assert at(point)[1] == approx(np.mean(numeric, axis=0), rel=1e-4, abs=1e-4)


def test_average_ratings_and_their_errors_against_direct_integration():
    model = fit("y ~ x + (1 | g)", ratings(), family="ordinal")
    slope, *cuts = model.coefficients().estimate
    below = special.expit(np.subtract.outer(cuts, slope + model.variances.sd.item() * NODES))
    wanted = np.diff(below @ MASSES, prepend=0, append=1)
    assert model.predict({"x": [1]}, random_effects="average").iloc[0].tolist() == approx(wanted)
    fitted = model._pooled_fit.model
    curves, solution = fitted.curves("average"), fitted.solution
    points = fitted.points(curves, {"x": [1]})[0]
    numeric = optimize.approx_fprime(
        solution.point, lambda p: curves.probabilities(solution.at(p), points).values[:, 0]
    )
    assert curves.probabilities(solution, points).linear().gradient[:, 0] == approx(
        numeric, abs=1e-6
    )


def test_a_new_raters_interval_has_the_variance_of_the_raters():
    model = fit("y ~ x + (1 | g)", ratings(), family="ordinal")
    lowest = model.predict({"x": [0], "g": ["new"]}, interval=True).iloc[0]
    variance = model.coefficients().std_error["0/1"] ** 2 + model.variances.sd.item() ** 2
    assert np.diff(special.logit([lowest.low, lowest.high])) == approx(
        3.92 * variance**0.5, rel=1e-4
    )


def test_counts_weights_and_single_ratings_give_one_fit():
    data = ratings().assign(x=lambda d: 1 * (d.x > 0))
    weighted = data.groupby(["g", "x", "y"]).size().reset_index(name="k")
    wide = weighted.pivot(index=["g", "x"], columns="y", values="k").fillna(0).add_prefix("n")
    fits = [
        fit("y ~ x + (1 | g)", data, family="ordinal"),
        fit("y ~ x + (1 | g)", weighted, family="ordinal", weights="k"),
        fit("cbind(n0, n1, n2, n3) ~ x + (1 | g)", wide.reset_index(), family="ordinal"),
    ]
    first, *others = (model.coefficients().to_numpy(float)[:, :2] for model in fits)
    assert all(other == approx(first, abs=1e-4) for other in others)


@pytest.mark.parametrize("weights", [1, 5])
def test_replicates_have_the_models_shares(weights):
    data = ratings().assign(k=weights)
    model = fit("y ~ x + (1 | g)", data, family="ordinal", weights="k")._pooled_fit.model
    drawn = model.fits.drawn(np.random.default_rng(0), 400).counts.mean(axis=(1, 2)) / weights
    assert drawn == approx(model.predicted().p.mean(axis=1), abs=0.006)


def test_slopes_that_are_not_parallel_are_named_with_a_remedy_that_can_be_fitted():
    data = ratings(1.2, 60)
    report = goodness_of_fit("y ~ x + (1 | g)", data, family="ordinal")
    assert report.pvalue < 0.02
    assert "slopes of x are not parallel" in report.diagnosis
    assert "`nominal(x)`, and pass cluster='g'" in report.diagnosis
    assert report.refine().formula == "y ~ x + (1 | g)"
    assert len(fit("y ~ nominal(x)", data, family="ordinal", cluster="g").coefficients()) == 6


def test_a_plain_model_is_nested_in_the_mixed_one():
    for formula, data, options in [
        ("y ~ x", ratings(), {"family": "ordinal"}),
        ("dead / n ~ log(dose)", assays(), {"background": True}),
    ]:
        plain, mixed = fit(formula, data, **options), fit(f"{formula} + (1 | g)", data, **options)
        test = LikelihoodRatioTest(plain, mixed)
        assert test.statistic == approx(plain.aic - mixed.aic + 2, abs=1e-5)


def test_a_random_slope_in_log_dose_keeps_the_controls_and_is_stored():
    model = fit("dead / n ~ log(dose) + (log(dose) | g)", assays(), background=True)
    new = pd.DataFrame({"dose": [0, 4], "g": 1})
    predicted = pickle.loads(pickle.dumps(model)).predict(new)
    assert predicted.tolist() == approx(model.predict(new).tolist())
    assert predicted[0] == approx(model.background)


def test_controls_under_a_known_background_change_no_limit():
    data, formula = public("drc::selenium"), "dead / total ~ log(conc) + (1 | type)"
    whole, dosed = (fit(formula, d, background=0.025) for d in (data, data.query("conc > 0")))
    walds = [model.effective_dose()[["low", "high"]].to_numpy() for model in (whole, dosed)]
    assert walds[0] == approx(walds[1], rel=1e-3)
    # Four groups call for t, in a profile too.
    profiled = whole.effective_dose(risk="extra")
    assert np.ptp(profiled[["low", "high"]].to_numpy()) > np.ptp(walds[0])
    assert whole.table().to_frame().estimate.notna().all()


def test_a_term_that_is_far_from_zero_is_rejected_by_its_profile_and_by_drop1():
    data = assays().assign(dose=lambda d: 1e4 * d.dose)
    model = fit("dead / n ~ log(dose) + (1 | g)", data, background=True)
    assert (model.coefficients(method="profile").pvalue < 1e-3).all()
    with_lapse = fit("dead / n ~ log(dose) + (1 | g)", data, background=True, lapse=True)
    assert drop1(with_lapse).pvalue.item() < 1e-9


def test_drop1_keeps_each_row_with_its_own_background():
    # The strain varies within a group, whose rows the smaller model sorts in another order.
    rng = np.random.default_rng(0)
    dose, x = 2.0 ** rng.integers(-2, 4, 400), rng.normal(size=400)
    g, strain = np.arange(400) % 10, rng.choice(["a", "b"], 400)
    floor = np.where(strain == "a", 0.1, 0.45)
    curve = special.expit(2 * np.log(dose) + 0.5 * x + rng.normal(size=10)[g])
    y = rng.binomial(1, floor + (0.9 - floor) * curve)
    data = {"y": y, "x": x, "dose": dose, "g": g, "strain": strain}
    larger, smaller = (
        fit(f"y ~ {terms} + (1 | g)", data, background="strain", lapse=True)
        for terms in ("x + log(dose)", "log(dose)")
    )
    statistic = drop1(larger, scope="x").statistic.item()
    assert statistic == approx(smaller.aic - larger.aic + 2, abs=1e-3)


def test_imputed_groups_are_pooled_by_their_labels():
    data = ratings()
    copies = [data, data.assign(g=data.g.replace(0, 99))]
    pooled = fit("y ~ x + (1 | g)", copies, family="ordinal").group_effects().set_index("level")
    single = fit("y ~ x + (1 | g)", data, family="ordinal").group_effects().set_index("level")
    assert pooled.low[single.index].tolist() == approx(single.low.tolist(), abs=1e-4)


def test_the_plain_start_converges_where_scoring_circles():
    rows = [2168, 2608, 2886, 2781, 2757, 3116, 2327, 3374, 3178, 2473, 2565, 2207, 2401]
    rows += [3486, 2504, 3087, 3403, 3448, 2943, 3124, 2188, 2449, 2793, 2755, 2808, 2888]
    pupils = public("mlmRev::Chem97").set_index("rownames").loc[rows]
    model = fit("score ~ gcsecnt + gender", pupils, family="ordinal", link="cloglog")
    assert model.aic == approx(98.18, abs=0.005)  # That of R's clm.


def test_what_cannot_be_fitted_says_what_can():
    data = ratings()
    with pytest.raises(InputError, match="cluster="):
        fit("y ~ x + (1 | g)", data, family="multinomial")
    with pytest.raises(InputError, match="cluster="):
        fit("y ~ nominal(x) + (1 | g)", data, family="ordinal")
    with pytest.raises(InputError, match="two outcomes"):
        fit("y ~ x + (1 | g)", data, family="ordinal", background=True)
    with pytest.raises(InfeasibleTestError, match="Merge rare"):
        fit("y ~ I(y > 1) + (1 | g)", data, family="ordinal")
    two = fit("I(1 * (y > 1)) ~ x + (1 | g)", data, family="ordinal")
    assert two.aic == approx(fit("I(y > 1) ~ x + (1 | g)", data).aic)


def test_the_groups_effects_and_the_intraclass_correlation():
    expected = reference("ranef.json")
    herds = public("lme4::cbpp")
    model = fit("incidence / size ~ period + (period | herd)", herds)
    table = model.group_effects()
    assert table.estimate.tolist() == approx(expected["condval"], abs=2e-3)
    assert ((table.high - table.low) / 3.92).tolist() == approx(expected["condsd"], rel=5e-3)
    ax = model.plot_group_effects(term="period")
    assert ax.lines[0].get_xdata() == approx(np.sort(table.estimate[15:]))
    plt.close("all")
    limits = fit("y ~ x + (1 | g) + (1 | h)", ratings(), family="ordinal").variance_limits()
    assert limits.icc.tolist() == approx(limits.sd**2 / (np.sum(limits.sd**2) + np.pi**2 / 3))
    with pytest.raises(InfeasibleTestError, match="no group_effects"):
        fit("y ~ x", ratings(), family="ordinal").group_effects()
