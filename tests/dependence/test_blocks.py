"""``time=`` and ``coordinates=``: blocks that count as clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal, special

from logitgof import (
    BrantTest,
    GoodnessOfFit,
    InputError,
    PearsonTest,
    RecalibrationTest,
    drop1,
    fit,
    goodness_of_fit,
    refine,
    validate,
)
from tests.models.cases import DATA, REGRESSIONS

DAYS = DATA.assign(day=np.arange(600) + 0.123456789)


def series(correlation, seed=0, rows=640):
    rng = np.random.default_rng(seed)
    x, latent = (
        signal.lfilter([np.sqrt(1 - r * r)], [1, -r], rng.normal(size=rows))
        for r in (0.97, correlation)
    )
    y = 1 * (special.ndtr(latent) < special.expit(0.7 * x))
    return pd.DataFrame({"y": y, "x": x, "day": np.arange(rows)})


def blocks(model):
    return model._pooled_fit.model.sampling.clusters


def test_the_blocks_are_equal_runs_and_fewer_as_the_dependence_reaches_further():
    for correlation, count in (0, 32), (0.95, 8):
        data = series(correlation)
        model = fit("y ~ x", data, time="day")
        assert np.array_equal(blocks(model), data.day // (640 // count))
        by_hand = fit("y ~ x", data, cluster=data.day // (640 // count))
        assert model.coefficients().to_numpy() == approx(by_hand.coefficients().to_numpy())
        assert (
            f"{count} blocks of rows that are near in 'day'"
            in model.coefficients().attrs["notes"][0]
        )


def test_a_map_is_halved_along_its_widest_side_and_a_place_is_never_split():
    east, north = np.divmod(np.arange(32).repeat(5), 2)
    data = series(0, rows=160).assign(east=east, north=10 * north)
    labels = blocks(
        fit(
            "y ~ x", data.sample(frac=1, random_state=0).sort_index(), coordinates=["east", "north"]
        )
    )
    assert np.array_equal(pd.factorize(labels)[0], pd.factorize(east // 4 * 2 + north)[0])


def test_intervals_cover_a_slope_that_independence_misses():
    def coverage(count, **options):
        models = (fit("y ~ x", series(0.85, seed), **options) for seed in range(count))
        slopes = (model.coefficients().loc["x"] for model in models)
        return np.mean([slope.low < 0.7 < slope.high for slope in slopes])

    assert coverage(30) < 0.7 and coverage(200, time="day") > 0.91


@pytest.mark.usefixtures("without_bootstrap")
@pytest.mark.parametrize(
    "name", ["binomial", "weighted", "ordinal", "multinomial", "matched", "background"]
)
def test_the_report_shows_the_test_and_keeps_the_estimates(name):
    case = REGRESSIONS[name]
    report = case.build(data=DAYS, time="day")
    assert list(report.tests)[-1] == "dependence" and "Dependence" in str(report)
    assert "taken as independent" not in report.diagnosis
    table = report.coefficients()
    assert table.estimate.to_numpy() == approx(
        case.fit().coefficients().estimate.to_numpy(), rel=1e-4
    )
    shuffled = case.fit(data=DAYS.sample(frac=1, random_state=0), time="day").coefficients()
    assert shuffled.to_numpy() == approx(table.to_numpy(), rel=1e-4)
    stored = pickle.dumps(report.model)
    assert DAYS.day.to_numpy()[5].tobytes() not in stored
    assert pickle.loads(stored).coefficients().to_numpy() == approx(table.to_numpy(), rel=1e-4)


def test_every_call_that_takes_clusters_takes_a_time():
    data, runs = series(0.95), np.arange(640) // 80
    assert drop1("y ~ x", data, time="day").pvalue.tolist() == approx(
        drop1("y ~ x", data, cluster=runs).pvalue.tolist()
    )
    assert "8-fold" in str(validate("y ~ x", data, time="day", n_resamples=1))
    better = refine("y ~ .", data, time="day")
    assert "dependence" in better.report.tests
    assert pickle.loads(pickle.dumps(better.model)).effects().variable.tolist() == ["x"]
    trend = goodness_of_fit("y ~ x", data, time="day", covariates="day")
    assert "day" in set(trend.tests["specification"].findings.term)
    assert "clusters" in str(
        RecalibrationTest.from_predictions(data.y, special.expit(data.x), time=data.day).summary()
    )
    assert "clusters" in str(BrantTest.from_formula("lab ~ z", DAYS, time="day").summary())
    copies = [data, data.assign(x=data.x.where(data.day % 9 > 0, 0))]
    assert "8 blocks" in str(fit("y ~ x", copies, time="day").coefficients())
    with pytest.raises(InputError, match="takes no time="):
        PearsonTest.from_formula("y ~ x", data, time="day")


@pytest.mark.parametrize("family", ["binomial", "ordinal"])
def test_a_reach_past_the_blocks_marks_the_verdict_and_every_table(family):
    data = series(0.995, seed=2)
    if family == "ordinal":
        data["y"] += series(0.995, seed=3).y
    report = goodness_of_fit("y ~ x", data, time="day", family=family)
    assert not report.to_frame().reliable["specification"] and "unreliable)" in str(report)
    assert report.diagnosis.startswith("The dependence reaches so far")
    stored = pickle.loads(pickle.dumps(report.model))
    assert str(stored.effects()).count("Caution: The dependence reaches") == 1
    assert not GoodnessOfFit(stored).to_frame().reliable["specification"]


def test_clusters_that_each_have_one_place_stay_whole():
    model = fit(
        "y ~ z",
        DATA.assign(east=DATA.id % 10, north=DATA.id // 10),
        cluster="id",
        coordinates=["east", "north"],
    )
    assert (pd.Series(blocks(model)).groupby(DATA.id).nunique() == 1).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {"time": DAYS.id % 7}, "only 7 distinct times"),
        ("y ~ z", {"time": DAYS.day.where(DAYS.index != 3)}, "missing or infinite in row 3"),
        ("y ~ z", {"cluster": "id"}, "only if each has one time"),
        ("y ~ z", {"sampling_strata": "g"}, "does not go with sampling_strata="),
        ("hits ~ z", {"trials": 10, "dispersion": "pearson"}, "leave out dispersion="),
        ("y ~ z + (1 | id)", {}, "time= is not supported for a mixed model"),
    ],
)
def test_a_design_that_cannot_take_a_time_says_why(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(formula, DAYS, **{"time": "day"} | options)
