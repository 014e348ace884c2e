import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import InfeasibleTestError, InputError, MultinomialTest, datasets

PEAS = datasets.load("mendel_peas")
COUNTS, RATIOS = (PEAS.set_index("phenotype")[name] for name in ("count", "ratio"))
SEEDS = PEAS.loc[PEAS.index.repeat(PEAS["count"])].reset_index(drop=True)
formula = MultinomialTest.from_formula


@pytest.mark.parametrize(
    "build",
    [
        lambda: MultinomialTest(COUNTS.tolist(), RATIOS.to_numpy() / 16),
        lambda: MultinomialTest(COUNTS, RATIOS[::-1]),
        lambda: MultinomialTest(COUNTS.to_dict(), RATIOS[::-1].to_dict()),
        lambda: MultinomialTest(COUNTS.astype("Int16"), expected=RATIOS * 556 / 16),
        lambda: MultinomialTest(PEAS["count"], PEAS.ratio),
        lambda: MultinomialTest(SEEDS.phenotype.value_counts(ascending=True), RATIOS),
        lambda: MultinomialTest(SEEDS[["phenotype"]].value_counts(), RATIOS),
        lambda: formula("count ~ phenotype", PEAS, probabilities=[9, 3, 3, 1]),
        lambda: formula("count ~ phenotype", PEAS[::-1], probabilities=RATIOS),
        lambda: formula("count ~ phenotype", PEAS, probabilities=PEAS.ratio),
        lambda: formula("count ~ C(phenotype)", PEAS, probabilities="ratio"),
        lambda: formula("count ~ phenotype", PEAS.assign(e=PEAS.ratio * 34.75), expected="e"),
        lambda: formula("~ phenotype", SEEDS, probabilities=RATIOS.to_dict()),
        lambda: formula("~ phenotype", SEEDS, probabilities="ratio"),
    ],
)
def test_one_data_set_in_many_spellings(build):
    test = build()
    assert (test.statistic, test.df, test.nobs) == approx((0.470024, 3, 556), abs=1e-6)


def test_the_table():
    table = MultinomialTest({"a": 30, "b": 10}).table
    assert table.loc["a"].tolist() == approx([30, 20, np.sqrt(5), np.sqrt(10)])


def test_a_label_in_the_hypothesis_only_counts_zero():
    test = MultinomialTest({"a": 5, "c": 7}, {"a": 1, "b": 1, "c": 1})
    assert test.table.observed.to_dict() == {"a": 5, "c": 7, "b": 0}
    assert "Counted 0 for 'b'" in test.notes[0]


def test_unused_categories_are_cells():
    data = pd.DataFrame({"face": pd.Categorical([1, 1, 3, 3, 3, None], [1, 2, 3])})
    test = formula("~ face", data)
    assert test.observed.tolist() == [2, 0, 3] and "Dropped 1 row" in test.notes[0]


def test_a_list_beside_labels_says_how_it_was_matched():
    test = MultinomialTest(pd.Series(list("abbb")).value_counts(), [0.25, 0.75])
    assert "in the order 'b', 'a'" in test.notes[0]


def test_rounded_probabilities_are_rescaled():
    test = MultinomialTest([4, 5, 9], [0.333] * 3)
    assert test.pvalue == approx(MultinomialTest([4, 5, 9]).pvalue)
    assert "added up to 0.999" in test.notes[0]


def test_cells_with_probability_zero():
    dropped = MultinomialTest([4, 0, 9], [0.5, 0, 0.5])
    assert (dropped.df, dropped.pvalue) == (1, MultinomialTest([4, 9]).pvalue)
    for test in (
        MultinomialTest([4, 1, 9], [1, 0, 1], divergence=-2),
        MultinomialTest([4, 1], [1, 0]),
    ):
        assert (test.to_frame().pvalue == 0).all() and test.statistic == np.inf
        assert "probability 0 but was observed" in str(test.summary(20))


@pytest.mark.parametrize(
    ("observed", "options", "cause"),
    [
        ([4, 5, 9], {"expected": [5, 5, 5]}, "add up to 15, but the observed ones to 18"),
        ([4, 5, 9], {"probabilities": [0.5, 0.5]}, "3 counts"),
        ([4, 5], {"probabilities": [1.5, -0.5]}, "negative"),
        ([4, 5], {"probabilities": [0, 0]}, "positive"),
        ([4, 5], {"probabilities": [1, 1], "expected": [4, 5]}, "not both"),
        ({"red": 4, "blu": 5}, {"probabilities": {"red": 1, "blue": 1}}, "Did you mean 'blue'"),
        (pd.Series([4, 5], ["a", "a"]), {"probabilities": {"a": 1}}, "repeats"),
        ([0.4, 0.6], {}, "whole number"),
        ([4, -5], {}, "negative"),
        ([4, np.nan], {}, "row 1"),
        ([0, 0], {}, "add up"),
        ([], {}, "empty"),
        ([[1, 2], [3, 4]], {}, "one-dimensional"),
        (["a", "b"], {}, "numbers"),
        ([4, 5], {"divergence": "pearsons"}, "Did you mean 'pearson'"),
        ([4, 5], {"divergence": "jensen", "order": 0}, "above 0"),
        ([4, 5], {"order": 2}, "belongs to"),
        ([1, 500], {"divergence": 2000}, "floating point"),
        ([4, 5], {"ddof": -1}, "ddof"),
    ],
)
def test_bad_input_names_the_cause(observed, options, cause):
    with pytest.raises(InputError, match=cause):
        MultinomialTest(observed, **options)


def test_one_cell():
    with pytest.raises(InfeasibleTestError, match="one cell"):
        MultinomialTest([7])
