"""What the search suggests runs when pasted, and depends on nothing that should not matter."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import special, stats

from logitgof import PearsonTest, SpecificationTest, drop1, goodness_of_fit
from tests.support import glm, ignoring, reference


def awkward(seed, rows=400):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "pay day": rng.lognormal(size=rows) * (rng.random(rows) < 0.6),
            "stamp": 1.7e9 + rng.integers(0, 10**4, rows),
            "k": rng.integers(0, 4, rows),
            "g": rng.choice(["a", "_b", "c"], rows),
            "gaps": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
            "label": rng.choice(["u", "v", None], rows),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, rows), "D"),
        }
    )
    data.loc[:3, "x"] = np.nan
    return data.assign(y=1 * (rng.random(rows) < special.expit(data.x.fillna(0))))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_native", [True, False])
def test_every_finding_adds_its_df_when_pasted(seed, is_native):
    data, omitted = awkward(seed), ["gaps", "label", "day"]
    formula = "y ~ x + g + k + " + (
        "`pay day` + stamp + (x * k > 1)" if is_native else "Q('pay day')"
    )

    def rank(text):
        if is_native:
            design = PearsonTest.from_formula(
                text, data, aggregate=False, method="osius-rojek"
            ).design
        else:
            design = smf.glm(text, data).exog
        spread = design[:, design.std(axis=0) > 0]
        return len(design), np.linalg.matrix_rank(stats.zscore(spread), 1e-7)

    with ignoring():
        options = {"covariates": omitted, "method": "bonferroni"}
        test = (
            SpecificationTest.from_formula(formula, data, **options)
            if is_native
            else SpecificationTest(glm(formula, data), **options)
        )
        rows, before = rank(formula)
        terms = test.findings.query("kind != 'link'")
        assert set(terms.kind) == {"shape", "interaction", "omitted"}
        for row in terms.itertuples():
            assert rank(f"{formula} + {row.term}") == (rows, before + row.df), row.term


def changed(data, rng):
    """Shift, scale, shuffle and rename."""
    moved = data.assign(x=1e3 * data.x + 1e9, z=np.exp(3) * data.z - 50).iloc[
        rng.permutation(len(data))
    ]
    return moved.rename(columns={"x": "b", "z": "a"})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("y", {"cluster": "id", "sampling_weights": "w"}),
        ("grade", {"family": "ordinal"}),
        ("choice", {"family": "multinomial"}),
    ],
)
@pytest.mark.usefixtures("short_bootstraps")
def test_origin_unit_order_and_names_change_nothing(seed, response, options):
    rng = np.random.default_rng(seed)
    data = reference("beyond_binomial.csv").sample(150, random_state=seed)
    data["z"] = np.exp(data.z)
    first = goodness_of_fit(f"{response} ~ x + z + g", data, **options)
    second = goodness_of_fit(f"{response} ~ b + a + g", changed(data, rng), **options)
    columns = ["statistic", "pvalue"]
    assert second.to_frame()[columns].to_numpy() == approx(
        first.to_frame()[columns].to_numpy(), rel=1e-4
    )
    assert second.aic == approx(first.aic)


@pytest.mark.parametrize("seed", range(3))
def test_nor_do_they_change_a_comparison(seed):
    data = reference("beyond_binomial.csv").sample(150, random_state=seed)
    first = drop1("y ~ x * g + poly(z, 2)", data)
    second = drop1("y ~ b * g + poly(a, 2)", changed(data, np.random.default_rng(seed)))
    assert second.pvalue.tolist() == approx(first.pvalue.tolist(), rel=1e-4)


def test_rows_pool_whatever_the_last_bits_of_their_basis():
    x = np.repeat([0.1, 0.2, 0.3, 0.7, 0.9], 40)
    design = np.linalg.qr(np.vander(x, 3))[0]
    assert len(PearsonTest.from_arrays(np.arange(200) % 3 == 0, 1, design).trials) == 5
