import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx
from scipy import stats

from logitgof import DevianceTest, KruskalWallisTest, MultinomialTest
from tests.support import doses, glm, noted, ungrouped, with_intercept

DATA = doses()


def deviance(terms, data=DATA):
    return approx(glm(f"y + I(n - y) ~ {terms}", data).deviance)


def test_a_masked_entry_drops_its_row():
    design = np.ma.masked_equal(with_intercept([-999, *DATA.x[1:]]), -999)
    test = DevianceTest.from_arrays(DATA.y, 20, design)
    assert test.statistic == deviance("x", DATA[1:]) and noted(test, "Dropped 1 row")


def test_a_dict_of_series_is_matched_by_index():
    design = {"one": pd.Series(1.0, DATA.index[::-1]), "x": DATA.x.sample(frac=1, random_state=0)}
    assert DevianceTest.from_arrays(DATA.y, 20, design).statistic == deviance("x")


@pytest.mark.parametrize("container", ["arrow", "polars"])
def test_the_order_of_categories_sets_the_event(container):
    rows, levels = ungrouped(DATA), ["well", "ill"]
    if container == "arrow":
        labels = pa.DictionaryArray.from_arrays(rows.hit.to_numpy(), levels, ordered=True)
        data = rows.assign(state=pd.arrays.ArrowExtensionArray(labels))
    else:
        labels = pl.Series([levels[hit] for hit in rows.hit], dtype=pl.Enum(levels))
        data = pl.DataFrame({"x": rows.x.to_numpy(), "state": labels})
    test = DevianceTest.from_formula("state ~ x", data, link="cloglog")
    assert test.statistic == approx(glm("y + I(n - y) ~ x", DATA, "cloglog").deviance)


def test_sparse_dummies():
    design = pd.get_dummies(DATA[["k", "x"]], sparse=True)
    assert DevianceTest.from_arrays(DATA.y, 20, design).statistic == deviance("k + x")


def test_a_groupby_gives_the_samples():
    wanted = approx(stats.kruskal(DATA.x[::2], DATA.x[1::2]).statistic)
    assert KruskalWallisTest(*DATA.groupby("g").x).statistic == wanted
    assert KruskalWallisTest(DATA.groupby("g").x).statistic == wanted


def test_a_frame_with_one_column_of_counts():
    assert MultinomialTest(DATA[["y"]]).statistic == approx(stats.chisquare(DATA.y).statistic)
