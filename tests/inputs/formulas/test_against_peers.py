import random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import DevianceTest, GoodnessOfFit, InfeasibleTestError, InputError
from tests.inputs.formulas.grammar import R_RULES, sentence
from tests.support import glm, reference

FROM_R = [(name, case) for name, cases in reference("formulas.json").items() for case in cases]
SHARED_RULES = {
    "formula": ["y + I(n - y) ~ <terms>"],
    "terms": [
        *["<term> + <term>", "<term> + <term> + <term>", "<number> * <factor>", "g / x"],
        *["(x + z + g) ** 2", "0 + <factor> + <term>", "<factor>:z + x - 1"],
    ],
    "term": ["<number>", "<factor>"],
    "number": [
        *["x", "z", "w", "m", "np.log(x)", "I(x ** 2)", "I(z * w)", "I(m // 2)", "center(x)"],
        *["bs(x, df=4)", "cr(z, df=3, constraints='center')", "standardize(z)", "Q('Rel.Hum')"],
        *["I(x - x.mean())", "I((x > 4).astype(int))", "np.where(z > 0, x, 0)", "x.clip(2, 6)"],
        *["k.map({'a': 0, 'b': 1, 'c': 5})", "w.fillna(0)", "x.rank()", "z.shift(1)"],
    ],
    "factor": [
        *["k", "g", "a", "C(m)", "C(k, Sum)", "C(k, Treatment('b'))", "I((x > 4) & (z < 1))"],
        *["k.isin(['a', 'c'])", "pd.cut(x, [2, 5, 20])", "I(~a)", "k.map({'a': 'u', 'b': 'v'})"],
    ],
}


@pytest.mark.parametrize(("table", "case"), FROM_R, ids=[case["formula"] for _, case in FROM_R])
@pytest.mark.usefixtures("without_bootstrap")
def test_against_r(table, case):
    fit = GoodnessOfFit.from_formula(case["formula"], reference(table), aggregate=False)
    groups = fit.groups
    assert len(groups) == case["rows"]
    assert (groups.pearson_residual**2).sum() == approx(case["pearson"], rel=1e-6)
    assert len(groups) - groups.leverage.sum() == approx(case["df"])


def test_against_statsmodels():
    rng, compared = random.Random(0), 0
    for seed in range(150):
        data = reference("mixed.csv").sample(frac=1, random_state=seed)
        data.index = rng.choice([data.index, data.index.map("r{}".format), data.index * 3 + 7])
        data["m"] = data.m.astype(rng.choice(["int8", "int64", "float64"]))
        data["g"] = data.g.astype(rng.choice([object, "category"]))
        formula = sentence(SHARED_RULES, rng)
        test = DevianceTest.from_formula(formula, data)
        try:
            fit = glm(formula, data)
        except Exception:
            continue
        df = fit.nobs - np.linalg.matrix_rank(fit.model.exog)
        assert (test.statistic, test.df) == approx((fit.deviance, df), rel=1e-6), formula
        compared += 1
    assert compared > 120


def test_malformed_formulas_raise_input_errors():
    rng, data, refused = random.Random(0), reference("mixed.csv"), 0
    scraps = [
        *"()[]{}~+-*/:^|&!%,.'\"`=<>$@#\\;\n\0 01e",
        "lambda",
        " if ",
        "**",
        "%in%",
        "I(",
        "é",
    ]
    for _ in range(1200):
        formula = sentence(rng.choice([R_RULES, SHARED_RULES]), rng)
        for _ in range(rng.randint(1, 3)):
            place, scrap = rng.randrange(len(formula) + 1), rng.choice([*scraps, "", "", ""])
            formula = formula[:place] + scrap + formula[place + rng.randint(0, 2) :]
        try:
            DevianceTest.from_formula(formula, data)
        except InputError as error:
            assert " at 0x" not in str(error) and "<unknown>" not in str(error), formula
            refused += 1
        except InfeasibleTestError:
            pass
    assert refused > 900


@pytest.mark.parametrize(
    "terms",
    ["(" * 5000 + "x" + ")" * 5000, "I(9^9^9^9)", "I(1:1e12)", "poly(x, 1e9)", "I(" + "-" * 9000],
    ids=range(5),
)
def test_formulas_that_could_run_away_are_refused(terms):
    with pytest.raises(InputError):
        DevianceTest.from_formula(f"y / n ~ {terms}", pd.DataFrame({"x": range(4), "y": 1, "n": 3}))
