import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

from logitgof import DevianceTest, InputError
from tests.support import array_glm, binomial, doses, glm, ignoring, ungrouped, with_intercept


def test_weights_that_logit_ignored():
    with ignoring(Warning):
        fit = smf.logit("hit ~ x", ungrouped(doses()), freq_weights=np.arange(200) % 3 + 1).fit()
    with pytest.raises(InputError, match=r"Logit ignores weights.*GLM"):
        DevianceTest(fit)


@pytest.mark.parametrize("kind", ["GLM", "Logit"])
def test_a_design_edited_after_the_fit(kind):
    rows = ungrouped(doses())
    options = {"family": binomial()} if kind == "GLM" else {}
    fit = getattr(sm, kind)(rows.hit.to_numpy(), with_intercept(rows.x), **options).fit(disp=False)
    fit.model.exog[:, 1] = rows.z
    with pytest.raises(InputError, match="data changed"):
        DevianceTest(fit)


def test_a_ratio_that_statsmodels_misread():
    with ignoring(Warning):
        d = doses()
        fit = smf.glm("d['y'] / d['n'] ~ x", d, family=binomial()).fit()
    with pytest.raises(InputError, match="not what it says"):
        DevianceTest(fit)


def test_clustered_rows_mark_every_pvalue_of_a_classical_test():
    rows = ungrouped(doses())
    model = smf.glm("hit ~ x", rows, family=binomial())
    test = DevianceTest(model.fit(cov_type="cluster", cov_kwds={"groups": rows.index % 20}))
    assert not test.to_frame().reliable.any()
    assert "assume independent rows" in " ".join(test.notes)


def test_counts_without_their_trials():
    with pytest.raises(InputError, match="needs its trials"):
        DevianceTest(glm("y ~ x", doses()))


def test_single_precision_counts():
    y, design = doses().y.to_numpy() * 150 + 1, with_intercept(doses().x)
    response = np.column_stack([y, 3000 - y]).astype(np.float32)
    test = DevianceTest(sm.GLM(response, design, binomial()).fit())
    assert test.statistic == approx(array_glm(y, 3000, design).deviance)
