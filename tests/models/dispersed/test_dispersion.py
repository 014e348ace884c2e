"""dispersion=, against statsmodels' quasi-binomial fit and the definitions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from logitgof import InputError, drop1, fit, goodness_of_fit, refine
from logitgof.verdict import Evidence, TermScores
from tests.models.cases import DATA, REGRESSIONS, report_on
from tests.support import glm, public

SEEDS, SELENIUM = public("aod::orob2"), public("drc::selenium")
COMPOUNDS = "dead / total ~ factor(type) * log(conc)"


def test_pearson_is_the_quasi_binomial_fit():
    plain = glm("y + I(n - y) ~ seed * root", SEEDS)
    scale, model = plain.pearson_chi2 / 17, fit("y / n ~ seed * root", SEEDS, dispersion="pearson")
    table = model.coefficients()
    assert table.std_error.tolist() == approx(list(plain.bse * scale**0.5))
    assert table.pvalue.iloc[-1] == approx(0.080, abs=5e-4)
    ratio = (glm("y + I(n - y) ~ seed + root", SEEDS).deviance - plain.deviance) / scale
    assert drop1(model).pvalue.item() == approx(stats.f.sf(ratio, 1, 17))
    assert model.coefficients("profile").pvalue.iloc[-1] == approx(stats.f.sf(ratio, 1, 17))


def test_williams_has_the_published_estimates():
    """Williams (1982) gives a correlation of 0.0249 for these seeds."""
    model = fit("y / n ~ seed * root", SEEDS, dispersion="williams")
    assert "correlation of 0.0249" in " ".join(model.notes)
    weights = 1 / (1 + 0.024937 * (SEEDS.n - 1))
    wanted = glm("I(y / n) ~ seed * root", SEEDS, var_weights=SEEDS.n * weights)
    assert model.coefficients().iloc[:, :2].to_numpy() == approx(
        np.c_[wanted.params, wanted.bse], rel=1e-3
    )


def test_the_diagnosis_names_it_and_refine_applies_it():
    report = goodness_of_fit("y / n ~ seed * root", SEEDS)
    assert "dispersion='williams'" in report.diagnosis
    better = refine(COMPOUNDS, SELENIUM, background=True, keep=["conc", "type"])
    assert (
        "dispersion=" in better.steps.term.iloc[-1]
        and "dispersion" not in better.report.tests["specification"].findings.kind.tolist()
    )


def test_a_score_is_judged_by_the_dispersion_that_it_leaves():
    data = DATA[:40]
    plain, scaled = (
        goodness_of_fit("hits / 10 ~ x + z", data, dispersion=one) for one in (None, "pearson")
    )
    score = plain.tests["specification"].findings.set_index("term").statistic["x:z"]
    found = scaled.tests["specification"].findings.set_index("term").pvalue["x:z"]
    assert found == approx(stats.f.sf(score * 36 / (37 * plain.dispersion - score), 1, 36))


def test_a_background_takes_it_in_every_table():
    plain, model = (
        fit(COMPOUNDS, SELENIUM, background=True, dispersion=one) for one in (None, "pearson")
    )
    scale = goodness_of_fit(plain).dispersion
    assert model.cov_params().to_numpy() == approx(scale * plain.cov_params().to_numpy(), rel=1e-4)
    narrow, wide = (one.effective_dose(by="type") for one in (plain, model))
    assert wide.dose.tolist() == approx(narrow.dose.tolist()) and (wide.low < narrow.low).all()
    assert (
        not drop1(plain).reliable.any()
        and "dispersion=" in str(drop1(plain))
        and drop1(model).reliable.all()
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("binomial", "0/1"),
        ("clustered", "robust"),
        ("mixed", "random effects"),
        ("ordinal", "binomial counts"),
    ],
)
def test_other_designs_refuse_it_with_the_reason(name, words):
    with pytest.raises(InputError, match=words):
        REGRESSIONS[name].fit(dispersion="pearson")


def test_the_draws_of_the_limit_take_the_verdicts_own_statistic():
    terms = report_on("dispersed").tests["specification"]._subject.evidence.terms
    rng = np.random.default_rng(0)
    df = np.array([[term.width] for term in terms])
    scores = TermScores(rng.chisquare(df, (len(terms), 50)), df)
    pearson = scores.statistic.max(axis=0) + rng.chisquare(12, 50)
    wanted = Evidence.scaled(terms, scores, pearson, 15).statistic
    assert Evidence.scaled_statistic(terms, scores, pearson, 15) == approx(wanted)
