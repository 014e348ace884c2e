"""Lists of imputed copies, against R's mice and Rubin's rules by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import (
    DevianceTest,
    InfeasibleTestError,
    InputError,
    coefficients,
    drop1,
    fit,
    goodness_of_fit,
    refine,
    validate,
)
from tests.models.cases import DATA, IN_SETS, REGRESSIONS
from tests.support import noted, reference

MICE = [copy.reset_index(drop=True) for _, copy in reference("imputed.csv").groupby(".imp")]
COPIES = [
    DATA.assign(
        z=DATA.z.where(DATA.id % 3 > 0, DATA.z + np.random.default_rng(seed).normal(size=600))
    )
    for seed in range(3)
]


def test_coefficients_and_the_test_of_a_term_are_those_of_mice():
    wanted = reference("pooling.json")
    table = coefficients("y ~ x + z + g", MICE).loc[["Intercept", "x", "z", "g[T.b]", "g[T.c]"]]
    table = table.rename(columns={"missing_information": "fmi"})
    for column in "estimate", "std_error", "pvalue", "fmi":
        assert table[column].tolist() == approx(wanted[column], rel=1e-4)
    row = drop1("y ~ x + z + g", MICE).loc["g"]
    assert (row.statistic, row.pvalue) == approx(
        (wanted["d1_statistic"], wanted["d1_pvalue"]), rel=1e-4
    )


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_model_is_pooled_by_rubins_rules(name):
    model = REGRESSIONS[name].fit(data=COPIES)
    each = [REGRESSIONS[name].fit(data=one) for one in COPIES]
    estimates, errors = np.transpose(
        [one.coefficients()[["estimate", "std_error"]] for one in each], (2, 0, 1)
    )
    table = model.coefficients()
    assert table.estimate.to_numpy() == approx(estimates.mean(axis=0))
    assert table.std_error.to_numpy() ** 2 == approx(
        np.mean(errors**2, 0) + 4 / 3 * estimates.var(0, ddof=1)
    )
    ratios = np.log([one.effects("z", [0, 1]).estimate for one in each]).mean(axis=0)
    assert np.log(model.effects("z", [0, 1]).estimate).to_numpy() == approx(ratios)
    found = model.predict(DATA[:6], interval=True, random_effects=False).estimate
    own = [one.predict(DATA[:6], interval=True, random_effects=False).estimate for one in each]
    assert found.to_numpy() == approx(special.expit(special.logit(own).mean(axis=0)))
    if name not in IN_SETS:
        means = special.logit([one.means("x").estimate for one in each]).mean(axis=0)
        assert model.means("x").estimate.to_numpy() == approx(special.expit(means))
    assert noted(model, "Pooled over 3 imputed copies, which differ in 'z'")
    assert drop1(model).pvalue["np.log(x)"] < 0.05


def test_the_copies_share_their_knots_and_levels():
    copies = [
        one.assign(g=one.g.mask(one.g == "c", "b" if k else "c")) for k, one in enumerate(COPIES)
    ]
    assert "g[T.c]" in coefficients("y ~ g + z", copies).index
    knots = np.quantile(pd.concat(COPIES).z, [0.1, 0.5, 0.9]).tolist()
    model, wanted = fit("y ~ rcs(z, 3)", COPIES), fit(f"y ~ rcs(z, {knots})", COPIES).coefficients()
    for one in model, pickle.loads(pickle.dumps(model)):
        assert one.coefficients().to_numpy() == approx(wanted.to_numpy())


def test_pooled_limits_under_firths_penalty_are_said_to_be_walds():
    table = coefficients("y ~ z", COPIES, method="firth")
    assert (table.low + table.high).tolist() == approx((2 * table.estimate).tolist())
    assert "are Wald's, as imputed copies have no profile" in " ".join(table.attrs["notes"])


def test_of_many_copies_the_verdict_is_still_the_median():
    noises = np.random.default_rng(0).normal(size=(15, 600))
    copies = [DATA.assign(z=DATA.z.where(DATA.id % 3 > 0, DATA.z + noise)) for noise in noises]
    each = [goodness_of_fit("y ~ np.log(x) + z", one).pvalue for one in copies]
    assert goodness_of_fit("y ~ np.log(x) + z", copies).pvalue == np.median(each)


def test_the_verdict_is_the_median_and_refine_gives_one_formula():
    report = goodness_of_fit("y ~ np.log(x) + z", COPIES)
    assert report.pvalue == np.median(
        [goodness_of_fit("y ~ np.log(x) + z", one).pvalue for one in COPIES]
    )
    assert list(report.tests) == ["specification"] and "pooled p-value" in report.omitted["stukel"]
    better = refine("y ~ x + z", COPIES)
    assert better.formula == "y ~ np.log(x) + z"
    pd.testing.assert_frame_equal(better.model.effects(), report.model.effects())
    curved = [one.assign(z=np.exp(2 * one.z)) for one in COPIES]
    assert "z was imputed" in goodness_of_fit("y ~ np.log(x) + z", curved).diagnosis


@pytest.mark.parametrize(("share", "place"), [(0.3, 2), (0.5, 3)])
def test_the_verdict_moves_up_where_donors_fill_half_a_variable(share, place):
    rng, is_filled = np.random.default_rng(0), DATA.index < 600 * share
    copies = [
        DATA.assign(z=np.where(is_filled, rng.choice(DATA.z[~is_filled], 600), DATA.z))
        for _ in range(5)
    ]
    each = sorted(goodness_of_fit("y ~ np.log(x) + z", one).pvalue for one in copies)
    assert goodness_of_fit("y ~ np.log(x) + z", copies).pvalue == each[place]


def test_folds_are_the_same_rows_in_every_copy():
    copies = [DATA.assign(z=DATA.z + 1e-9 * k) for k in range(2)]
    found, wanted = (validate("y ~ x + z", data, n_resamples=1) for data in (copies, DATA))
    assert found.to_frame().estimate.tolist() == approx(
        wanted.to_frame().estimate.tolist(), rel=1e-5
    )


def test_copies_that_are_all_alike_give_the_result_of_one():
    table = coefficients("y ~ x", COPIES)
    pd.testing.assert_frame_equal(table, coefficients("y ~ x", DATA))
    assert "all alike" in str(table)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (DATA[1:], "Copy 2 has 599 rows"),
        (DATA[::-1], "another index"),
        (DATA.drop(columns="w"), "differ in the columns 'w'"),
        (DATA.assign(z=DATA.z.where(DATA.id > 0)), "Copy 2 still has missing values in 'z'"),
        ("copy", "only DataFrames"),
    ],
)
def test_bad_lists(other, words):
    with pytest.raises(InputError, match=words):
        fit("y ~ x + z", [DATA, other])


def test_a_single_test_refuses_and_many_gaps_name_the_route():
    with pytest.raises(InfeasibleTestError, match="goodness_of_fit"):
        DevianceTest.from_formula("y ~ z", COPIES)
    for rows, is_named in (29, False), (31, True):
        model = fit("y ~ z", DATA.assign(z=DATA.z.where(DATA.index >= rows)))
        assert noted(model, "list of copies") == is_named
