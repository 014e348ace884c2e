import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from logitgof import InputError, fit
from logitgof.regression.paper._interaction import _recovered_pvalue
from tests.models.cases import DATA, REGRESSIONS
from tests.support import glm, public, reference

FIGURES = ["estimate", "low", "high"]
TRIAL = DATA.assign(arm=1 * (DATA.z > 0), half=DATA.index % 2)


def subgroups(model, *arguments, **options):
    return model.subgroups(*arguments, **options).to_frame().query("variable != 'Overall'")


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_against_the_second_differences_of_marginaleffects(scale):
    patients = public("survival::gbsg")
    model = fit("status ~ hormon + age + size", patients)
    rows = subgroups(model, "hormon", ["meno", "grade"], scale=scale)
    for name, of_name in rows.groupby("variable"):
        expected = reference("subgroups.json")[name][scale]
        assert_allclose(of_name.estimate, expected["estimate"], rtol=1e-3)
        counts = patients.groupby([name, "hormon"]).status.agg(["sum", "size"]).to_numpy()
        columns = ["reference_events", "reference_n", "events", "n"]
        assert_allclose(of_name[columns], counts.reshape(-1, 4))
        if name == "meno":  # Grade 1 has few events, and so the profile's limits.
            assert_allclose(of_name[FIGURES].T, [expected[key] for key in FIGURES], rtol=1e-3)
            assert_allclose(of_name.interaction_pvalue, expected["pvalue"], rtol=1e-3)


def test_three_subgroups_have_walds_test_or_if_sparse_the_likelihood_ratio():
    for rows, is_sparse in (600, False), (70, True):
        data = TRIAL[:rows]
        larger, smaller = glm("y ~ arm * g", data), glm("y ~ arm + g", data)
        expected = larger.wald_test(np.eye(6)[-2:], scalar=True).pvalue
        if is_sparse:
            expected = stats.chi2.sf(smaller.deviance - larger.deviance, 2)
        pvalues = subgroups(fit("y ~ arm", data), "arm", "g").interaction_pvalue
        assert_allclose(pvalues, expected, rtol=1e-4)


def test_errors_are_recovered_from_the_facing_limits():
    # For two effects, Q = (difference)² / (sum of the variances).
    limits = np.array([[-9.0, 2.0], [1.0, 50.0]])
    expected = stats.chi2.sf(4**2 / (0.5**2 + 1**2), 1)
    assert_allclose(_recovered_pvalue(np.array([0.0, 4.0]), limits, 2), expected, rtol=1e-4)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_model_has_the_effects_of_its_interaction(name):
    case = REGRESSIONS[name]
    scale = None if "strata(" in case.own_terms else "difference"
    rows = subgroups(case.fit("np.log(x) + arm", TRIAL), "arm", "half", scale=scale)
    expected = case.fit("np.log(x) + arm * half", TRIAL).effects("arm", by="half", scale=scale)
    assert_allclose(np.sort(rows[FIGURES], 0), np.sort(expected[FIGURES], 0), atol=1e-4)
    assert rows.interaction_pvalue.between(0, 1).all()


def test_the_number_needed_to_treat_inverts_the_difference():
    table = fit("y ~ arm", TRIAL[:300]).subgroups("arm", "g", scale="difference")
    rows = table.to_frame()
    assert_allclose(rows.nnt, 1 / rows.estimate.abs())
    assert_allclose(rows.nnt_low, 1 / rows.high)
    assert_allclose(rows.nnt_high, np.where(rows.low > 0, 1 / rows.low, np.inf))
    assert set(rows.low > 0) == {True, False}
    assert f"{np.ceil(rows.nnt[0]):.0f} ({np.ceil(rows.nnt_low[0]):.0f} to " in str(table)


@pytest.mark.parametrize("size", [600, 70])
def test_rows_without_a_subgroup_are_shown_and_not_tested(size):
    data = TRIAL.assign(g=TRIAL.g.replace("c", "Missing").where(TRIAL.index % 4 > 0))[:size]
    rows = subgroups(fit("y ~ arm", data), "arm", "g", labels={"x": "Not in this table"})
    complete = subgroups(fit("y ~ arm", data.dropna()), "arm", "g")
    assert list(rows.level) == ["a", "b", "Missing", "Missing (no value)"]
    assert_allclose(rows.interaction_pvalue[:3], complete.interaction_pvalue, rtol=1e-5)


def test_imputed_subgroups_are_pooled_though_the_model_has_no_gap():
    rng = np.random.default_rng(0)
    drawn = (pd.Series(rng.integers(2, size=len(TRIAL))) for _ in range(3))
    copies = [TRIAL.assign(half=TRIAL.half.where(TRIAL.index % 3 > 0, half)) for half in drawn]
    table = fit("y ~ arm", copies).subgroups("arm", "half")
    expected = fit("y ~ arm * half", copies)
    assert_allclose(table.to_frame()[FIGURES][1:], expected.effects("arm", by="half")[FIGURES])
    assert "differ in 'half'" in " ".join(table.notes)
    assert "alike" not in str(table)


@pytest.mark.parametrize(
    ("by", "cause"),
    [("arm", "no subgroup"), ("y", "outcome"), ("x", "too many"), ([], "Name"), ("q", "'q'")],
)
def test_a_column_that_makes_no_subgroups_is_named(by, cause):
    with pytest.raises(InputError, match=cause):
        fit("y ~ arm", TRIAL).subgroups("arm", by)
