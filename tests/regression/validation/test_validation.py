"""Validation, against R and against folds made by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import (
    InfeasibleTestError,
    goodness_of_fit,
    refine,
    validate,
)
from tests.models.cases import DATA, REGRESSIONS, report_on
from tests.support import doses, noted, reference, ungrouped

BEYOND = reference("beyond_binomial.csv")


def test_the_bootstrap_agrees_with_rms():
    checked = validate("y ~ rcs(x, 4) + z * g", BEYOND, method="bootstrap", n_resamples=1500)
    table, wanted = checked.to_frame().estimate, reference("pooling.json")["validate"]
    # Three simulation errors.
    for name, tolerance in {"auc": 0.003, "brier_score": 0.0012, "slope": 0.015}.items():
        assert table[name] == approx(wanted[name], abs=tolerance)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_held_out_predictions_are_those_of_a_fit_without_their_unit(name):
    """With as many folds as units, a fold is known."""
    case, data = REGRESSIONS[name], DATA.assign(id=DATA.id // 20, stratum=DATA.id // 20)
    options = {"sampling_strata": None} if name == "survey" else {}
    if name in ("matched", "choice sets"):
        data = DATA.assign(stratum=DATA.id // 20)
    is_by_unit = name in ("clustered", "survey", "ratings", "mixed", "choice sets")
    model = case.fit(data=data, **options)
    checked = validate(model, folds=5, n_resamples=1)
    table = checked.to_frame()
    assert table.apparent.log_loss < table.estimate.log_loss < table.apparent.log_loss + 0.03
    assert ((table.low < table.estimate) & (table.estimate < table.high)).all()
    shuffled = validate(
        case.fit(data=data.sample(frac=1, random_state=0), **options), folds=5, n_resamples=1
    )
    assert shuffled.to_frame().to_numpy() == approx(table.to_numpy(), rel=1e-4)
    assert validate(model, method="bootstrap", n_resamples=3).to_frame().notna().all(axis=None)
    if is_by_unit:
        others = case.fit(data=data[data.stratum > 0], **options | {"cluster": None})
        wanted = others.predict(data[:120], random_effects="average").to_numpy()
        assert checked.predictions[:120].to_numpy() == approx(wanted, abs=1e-4)


def test_the_rows_of_an_overdispersed_model_are_its_units():
    one, other = (
        goodness_of_fit("hits / 10 ~ z", DATA, **options).performance().std_error
        for options in ({"dispersion": "pearson"}, {"cluster": DATA.index})
    )
    assert one.tolist() == approx(other.tolist(), rel=1e-4)


def test_counts_are_split_as_their_trials_would_be():
    grouped, single = validate("y / n ~ x", doses()), validate("hit ~ x", ungrouped(doses()))
    assert grouped.to_frame().to_numpy() == approx(single.to_frame().to_numpy(), rel=1e-3)
    assert grouped.to_frame().estimate.tolist() == approx(single.to_frame().estimate.tolist())


@pytest.mark.parametrize("method", ["cv", "bootstrap"])
def test_billions_of_trials_are_split_by_their_counts_and_show_no_optimism(method):
    data = {"x": [1, 2, 3, 4], "s": 10**9 * np.arange(1, 5), "n": [10**10] * 4}
    table = validate("s / n ~ x", data, method=method, n_resamples=3).to_frame()
    assert table.estimate.tolist() == approx(table.apparent.tolist(), abs=1e-4)


def test_a_search_is_repeated_and_says_whether_it_helped():
    better = refine("y ~ x + z", DATA, covariates="o")
    checked = validate(better, folds=4)
    given = validate("y ~ x + z", DATA, folds=4, n_resamples=1).to_frame().estimate.log_loss
    assert checked.gain.estimate == approx(given - checked.to_frame().estimate.log_loss, abs=0.005)
    assert checked.choices.iloc[0].tolist() == ["x", "shape", 1, True]
    assert "Refining helped" in str(checked) and "Stable repairs" in str(checked)
    assert len(checked.plot()) == 3
    pd.testing.assert_frame_equal(
        validate(better, folds=4, n_jobs=2).to_frame(), checked.to_frame()
    )
    assert noted(validate(better.model, n_resamples=1), "not repeated")
    assert noted(validate(better, method="bootstrap", n_resamples=2), "gloomy")


def test_parts_that_are_separated_or_lack_a_level_are_scored_and_counted():
    data = DATA[:80].assign(
        g=lambda d: d.g.mask(d.index == 0, "alone"),
        s=lambda d: d.y * (d.id < 2) + (d.index == 60 + d.y[60:].argmin()),
    )
    checked = validate("y ~ z + g + s", data, n_resamples=1)
    assert np.isfinite(checked.to_frame().to_numpy()).all()
    assert noted(checked, "1 of 10 training parts could not predict") and noted(
        checked, "were separated"
    )
    assert not noted(validate("y ~ z + s", data, penalty="firth", n_resamples=1), "were separated")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: validate("I(z > 2.3) ~ x", DATA), "rarer kind.*folds="),
        (lambda: validate("y ~ x", DATA, cluster=DATA.id % 6, folds=10), "only 6 clusters"),
        (lambda: validate(report_on("predictions")), "performance"),
        (lambda: validate("y ~ x", DATA).gain, "refine"),
        (lambda: report_on("ordinal").plot_roc(), "performance"),
    ],
)
def test_what_cannot_be_done_says_why(call, words):
    with pytest.raises(InfeasibleTestError, match=words):
        call()


def test_a_report_calls_its_auc_apparent():
    assert "apparent; see validate" in str(goodness_of_fit("y ~ z", DATA).model)


def test_the_auc_of_pure_noise_has_twice_the_variance_of_a_test_set():
    """On a test set it is (n + 1) / (12 n₀ n₁), as for Mann and Whitney's statistic."""
    row = validate("I(o > 0) ~ z + w", DATA, n_resamples=1).to_frame().loc["auc"]
    assert row.estimate < 0.5
    assert (row.high - row.low) / 3.92 == approx(np.sqrt(2 * 601 / 12 / 300**2), rel=0.1)


def test_a_search_that_the_folds_disagree_on_widens_the_limits():
    checked = validate(refine("y ~ x + z", DATA[:250], covariates="o"), folds=4)
    table, p = checked.to_frame(), checked.predictions
    losses, row = -np.log(np.where(DATA.y[:250], p, 1 - p)), table.loc["log_loss"]
    error = row.estimate * np.log(row.estimate / row.low) / 1.96
    assert checked.choices.share.tolist() == [0.75]
    assert error**2 == approx(np.var(losses) / 250 * (2 - 0.75 * table.estimate.slope), rel=1e-3)
