from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from logitgof import InfeasibleTestError, InputError, KruskalWallisTest, PermutationTest, TrendTest
from logitgof.permutation import _convolution
from tests.support import ignoring, reference

LAYOUTS = {
    "pairs": ["ab"] * 7,
    "unequal": ["aab", "abbb", "ab", "aabbb"],
    "complete": ["abc"] * 4,
    "incomplete": ["abcc", "ab", "bcd", "aadd"],
}
DRAWS = {
    "continuous": lambda rng, n: rng.lognormal(size=n),
    "tied": lambda rng, n: rng.integers(4, size=n) / 10,
}


def experiment(layout, draw):
    cells = [(group, block) for block, groups in enumerate(LAYOUTS[layout]) for group in groups]
    data = pd.DataFrame(cells, columns=["g", "block"])
    return data.assign(y=DRAWS[draw](np.random.default_rng(1), len(data)))


def every_deal(data):
    """Return each sample's sum of centred values, with the observed deal first."""
    dummies = pd.get_dummies(data.g, dtype=float)
    by_block = [
        [
            (rows.y - rows.y.mean()) @ np.array(deal)
            for deal in dict.fromkeys(permutations(map(tuple, dummies.loc[rows.index].to_numpy())))
        ]
        for _, rows in data.groupby("block")
    ]
    return np.array([sum(deal) for deal in product(*by_block)])


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_against_every_permutation(layout, draw):
    data = experiment(layout, draw)
    sums = every_deal(data)
    null = np.sum(sums @ np.linalg.pinv(np.cov(sums.T, ddof=0), 1e-9) * sums, axis=1)
    test = PermutationTest.from_formula("y ~ g | block", data.sample(frac=1, random_state=0))
    assert (test.statistic, test.pvalue) == approx((null[0], np.mean(null >= null[0] - 1e-9)))
    curve = test._subject.curve
    assert stats.beta(curve.a, curve.b, scale=curve.scale).stats() == approx(
        (null.mean(), null.var())
    )
    assert test.simulate(4000, rng=0).pvalue == approx(test.pvalue, abs=0.03)
    for alternative, sign in {"greater": 1, "less": -1}.items() if sums.shape[1] == 2 else ():
        z = sign * sums[:, 1] / sums[:, 1].std()
        test = PermutationTest.from_formula("y ~ g | block", data, alternative=alternative)
        assert (test.statistic, test.pvalue) == approx((z[0], np.mean(z >= z[0] - 1e-9)))
        assert test._subject.curve.skewness == approx(np.mean(z**3), abs=1e-9)


@pytest.mark.parametrize("sizes", [(4, 9), (9, 4)])
def test_the_array_and_the_list_agree(sizes):
    block = _convolution._Block((0, 1, 3, 7), (5, 1, 4, 3), sizes)
    listed, filled = (_convolution._listed(block), _convolution._filled(block))
    laws = [
        convolve([outcomes] * 3)
        for convolve, outcomes in [
            (_convolution._in_a_list, listed),
            (_convolution._in_an_array, filled),
        ]
    ]
    first, second = (
        pd.Series(weights / weights.sum(), sums[:, 0]).sort_index() for sums, weights in laws
    )
    assert first.to_dict() == approx(second.to_dict())


def test_against_scipy():
    values = np.random.default_rng(0).normal(size=(30, 4)).round(1) + np.array([0, 0, 0.3, 0.6])
    data = pd.DataFrame(values).melt(var_name="g", ignore_index=False).reset_index()
    test = KruskalWallisTest.from_formula("value ~ g | index", data)
    with ignoring():
        assert (test.statistic, test.result("chi2").pvalue) == approx(
            stats.friedmanchisquare(*values.T)
        )
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    wanted = stats.mannwhitneyu(second, first, alternative="greater", method="exact").pvalue
    assert KruskalWallisTest(first, second, alternative="greater").pvalue == approx(wanted)


@pytest.mark.parametrize("case", reference("trend.json"), ids=lambda case: case["alternative"])
def test_a_trend_against_coin(case):
    table = pd.DataFrame(case["table"])
    options = {"alternative": case["alternative"]}
    test = TrendTest.from_formula("tumors / mice ~ dose | sex", table, **options)
    assert (test.method, test.pvalue) == ("exact", approx(case["pvalue"], rel=1e-6))
    assert test.simulate(20000, rng=0).pvalue == approx(test.pvalue, abs=0.01)
    mice = table.loc[table.index.repeat(table.mice)]
    mice["ill"] = np.where(mice.groupby(level=0).cumcount() < mice.tumors, "yes", "no")
    for other in (
        TrendTest.from_formula("ill ~ dose | sex", mice, **options),
        TrendTest.from_formula("cbind(tumors, mice - tumors) ~ dose | sex", table, **options),
        TrendTest(table.tumors, table.mice, table.dose, strata=table.sex, **options),
    ):
        assert other.pvalue == approx(test.pvalue)


def test_two_doses_give_fishers_test_even_in_the_far_tail():
    wanted = stats.fisher_exact([[60, 40], [2, 998]], alternative="greater").pvalue
    assert TrendTest([2, 60], [1000, 100], alternative="greater").pvalue == approx(
        wanted, rel=1e-8, abs=0
    )


def test_past_the_budget_a_curve_is_near_the_simulation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(size=600), "s": np.arange(600) % 3})
    data["y"] = rng.random(600) < 0.1 + 0.012 * data.x
    for alternative, method in {"greater": "gamma", "two-sided": "beta"}.items():
        test = TrendTest.from_formula("y ~ x | s", data, alternative=alternative)
        assert test.method == method and "exact" not in test.methods
        assert test.pvalue == approx(test.simulate(10000, rng=0).pvalue, abs=0.03)


def test_rare_events_in_vast_counts_keep_one_df():
    tests = [TrendTest([1, 3, 9], trials) for trials in (1e6, 3e7, 1e9)]
    assert [test.df for test in tests] == [1, 1, 1]
    # In the Poisson limit the 13 events fall on the three doses alike.
    assert [test.statistic for test in tests] == approx([8**2 / (13 * 2 / 3)] * 3, rel=1e-5)


def test_a_stratified_site_without_tumours_and_a_missing_stratum():
    assert TrendTest([0] * 4, 50, [0, 1, 0, 1], strata=list("mmff")).pvalue == 1
    test = TrendTest([0, 1, 3, 5], 10, [0, 1, 10, 100], strata=["a", None, "a", "a"])
    assert test.pvalue == approx(TrendTest([0, 3, 5], 10, [0, 10, 100]).pvalue)
    assert test.notes[0] == "Dropped 1 row whose stratum is missing."


def test_the_means_allow_for_the_blocks():
    data = {"y": [100, 101, 102, 104, 1, 2, 3, 4], "g": list("aaababbb"), "b": [1] * 4 + [2] * 4}
    test = PermutationTest.from_formula("y ~ g | b", data, alternative="greater")
    assert test.statistic > 2 and test.groups.mean_score.is_monotonic_increasing


def test_idle_and_unlabelled_blocks_are_counted():
    data = experiment("pairs", "continuous")
    more = pd.DataFrame({"g": list("aab"), "block": [20, 20, np.nan], "y": [5, 9, 70]})
    test = PermutationTest.from_formula("y ~ g | block", pd.concat([data, more]))
    assert test.pvalue == PermutationTest.from_formula("y ~ g | block", data).pvalue
    assert test.nobs == 14
    assert (
        "1 row whose block is missing" in test.notes[0]
        and "1 block with one group" in test.notes[1]
    )
    assert (
        TrendTest([0, 0, 0], 50).pvalue == TrendTest([0, 0, 0], 50, alternative="less").pvalue == 1
    )


def test_what_cannot_be_tested_is_named():
    data = experiment("complete", "tied")
    with pytest.raises(InputError, match="two samples"):
        PermutationTest.from_formula("y ~ g | block", data, alternative="less")
    with pytest.raises(InputError, match="interaction"):
        PermutationTest.from_formula("y ~ g | block + y", data)
    with pytest.raises(InfeasibleTestError, match="Every block has one group"):
        PermutationTest.from_formula("y ~ g | g", data)
    with pytest.raises(InputError, match="have no order"):
        TrendTest.from_formula("I(y > 0) ~ g", data)
    with pytest.raises(InputError, match="more events than trials"):
        TrendTest.from_formula("block ~ y", data)
