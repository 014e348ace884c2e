"""What we give equals the user's statsmodels fit, or a note or an error says why not."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

from logitgof import InputError, MultinomialTest, PearsonTest, goodness_of_fit, refine
from tests.models.cases import DATA, FITS

WHOLE = np.rint(DATA.w)
GAPS = DATA.assign(z=DATA.z.mask(DATA.index == 5)).set_axis(DATA.index + 100)
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.id}}
# Each option, and the words that must explain any difference.
OPTIONS = {
    "plain": ({}, None),
    "offset": ({"offset": DATA.o}, "ignores offset"),
    "missing rows": ({"data": GAPS}, None),
    "missing rows, labels twice": ({"data": GAPS.set_axis(DATA.id.values)}, None),
    "freq_weights": ({"freq_weights": WHOLE}, "ignores"),
    "var_weights": ({"var_weights": WHOLE}, "ignores"),
    "weights": ({"weights": DATA.w}, "ignores"),
    "HC0": ({"fitting": {"cov_type": "HC0"}}, "cov_type"),
    "HC0, weights": ({"var_weights": DATA.w, "fitting": {"cov_type": "HC0"}}, "ignores|svyglm"),
    "clusters": ({"fitting": CLUSTERS}, "svyglm|cov_type"),
    "HAC": ({"fitting": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}}, "cov_type"),
    "t": ({"fitting": {"use_t": True}}, "use_t"),
    "one step": ({"fitting": {"maxiter": 1}}, "did not converge"),
}


def fitted(name, **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            return FITS[name].from_formula(**options)
        except (TypeError, ValueError, AttributeError):
            pytest.skip("statsmodels does not take this option for this model")


def agrees(report, fit):
    table, own = report.coefficients(), slice(-1 if hasattr(fit.model, "distr") else None)
    pairs = [(table.estimate, fit.params), (table.std_error, fit.bse), (table.pvalue, fit.pvalues)]
    is_same = [np.allclose(a.to_numpy()[own], np.ravel(b, "F")[own], 2e-3, 1e-4) for a, b in pairs]
    back = report.to_statsmodels()
    return (
        is_same[0],
        all(is_same) and back.df_resid == fit.df_resid and report.aic == approx(fit.aic, abs=1e-3),
    )


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", FITS)
@pytest.mark.usefixtures("without_bootstrap")
def test_each_class_and_option(name, option):
    options, words = OPTIONS[option]
    fit = fitted(name, **options)
    try:
        report = goodness_of_fit(fit)
    except InputError as error:
        assert words and re.search(words, str(error))
        return
    notes = " ".join(report.notes)
    has_its_estimates, has_all = agrees(report, fit)
    assert has_its_estimates or "did not converge" in notes
    words = {"GEE": "svyglm", "Probit": "expected information"}.get(name, words)
    assert has_all or (words and re.search(words, notes))
    assert ("dropped 1 of the rows" in notes) == ("missing" in option)
    assert "have changed" not in notes and all(
        note in notes for note in report.to_statsmodels().notes
    )


@pytest.mark.parametrize("name", ["GLM", "Logit", "MNLogit"])
def test_a_penalty_is_refused(name):
    with warnings.catch_warnings(action="ignore"):
        fit = (
            FITS[name]
            .from_formula()
            .model.fit_regularized(alpha=0.01, **{} if name == "GLM" else {"disp": False})
        )
    with pytest.raises(InputError, match="penalised"):
        goodness_of_fit(fit)


@pytest.mark.usefixtures("without_bootstrap")
def test_a_gee_with_a_missing_value_keeps_its_formula():
    found, wanted = (
        refine(fitted("GEE", terms="x + z + g", data=d)) for d in (GAPS, GAPS.dropna())
    )
    assert found.formula == wanted.formula == "y ~ np.log(x) + z + g"
    assert found.report.pvalue == approx(wanted.report.pvalue)


def test_a_gee_of_counts_is_weighted_as_statsmodels_weights_it():
    rng = np.random.default_rng(1)
    data = DATA.assign(n=rng.integers(2, 9, len(DATA)))
    data["s"] = rng.binomial(data.n, 1 / (1 + np.exp(-data.z)))
    for weights in data.n, data.w, None:
        family = sm.families.Binomial()
        fit = sm.GEE.from_formula(
            "s + I(n - s) ~ z", "id", data, family=family, weights=weights
        ).fit()
        report = goodness_of_fit(fit)
        is_noted = "whatever its trials" in " ".join(report.notes)
        assert is_noted == (weights is None) != np.allclose(report.params, fit.params, 1e-5)


def test_weights_with_a_robust_covariance_are_sampling_weights():
    weights, terms = np.rint(100 * DATA.w), "np.log(x) + z"
    fit = fitted("GLM", terms=terms, var_weights=weights, fitting={"cov_type": "HC0"})
    report = goodness_of_fit(fit)
    assert report.pvalue == approx(
        goodness_of_fit(f"y ~ {terms}", DATA, sampling_weights=weights).pvalue
    )
    assert report.coefficients().std_error.tolist() == approx(fit.bse.tolist(), rel=1e-3)
    assert not PearsonTest(fit).to_frame().reliable.any()
    for kind in "var_weights", "freq_weights":
        report = goodness_of_fit(fitted("GLM", terms=terms, **{kind: weights}))
        assert report.diagnosis.startswith(
            "The weights count repeated rows, but look like a survey"
        )
        assert "like a survey" in " ".join(str(report.refine(1)).split())


def test_a_caveat_stays_with_the_model():
    fit = fitted("GLM", terms="x + z", **OPTIONS["HAC"][0])
    better = refine(fit)
    back = pickle.loads(pickle.dumps(better.to_statsmodels()))
    for holder in better, better.report, better.report.tests["stukel"].summary(), back.summary():
        assert "assume independent rows" in " ".join(str(holder).split())
    assert not goodness_of_fit(back).to_frame().reliable.any()


def test_columns_of_clusters_are_joined_and_say_so():
    data = DATA.assign(year=DATA.index % 6, half=DATA.index % 2, site=DATA.id // 10)
    with pytest.raises(InputError, match=r"joined.*coarser one, 'year'"):
        goodness_of_fit("y ~ z", data, cluster=["id", "year"])
    assert "joined" in goodness_of_fit("y ~ z", data, cluster=["id", "half"]).notes[0]
    nested = goodness_of_fit("y ~ z", data, cluster=["site", "id"])
    assert "joined" not in str(nested)
    labels = pd.MultiIndex.from_frame(data[["site", "id"]])
    assert goodness_of_fit("y ~ z", data, cluster="site").pvalue == nested.pvalue
    assert goodness_of_fit("y ~ z", data, cluster=labels).pvalue == nested.pvalue


@pytest.mark.parametrize(
    "labels", [("bus [public]", "car", "train [public]"), ("01", "1", "2"), (1, 5, 9)]
)
def test_mnlogit_keeps_its_labels(labels):
    outcomes, matrix = DATA.k.map(dict(enumerate(labels))), sm.add_constant(DATA.z)
    assert goodness_of_fit(sm.MNLogit(outcomes, matrix).fit(disp=False)).categories == labels
    with warnings.catch_warnings(action="ignore"):
        fit = sm.MNLogit(outcomes.mask(DATA.index == 3), matrix, missing="drop").fit(disp=False)
    with pytest.raises(InputError, match="outcome is missing in row 3"):
        goodness_of_fit(fit)


def test_treatment_names_the_baseline_of_a_response():
    report = goodness_of_fit('C(choice, Treatment("car")) ~ z', DATA, family="multinomial")
    assert list(report.params.columns) == ["bus", "train"]
    data = DATA.assign(ill=np.where(DATA.y, "yes", "no"))
    flipped = goodness_of_fit('C(ill, Treatment("yes")) ~ z', data).params
    assert flipped.tolist() == approx((-goodness_of_fit("y ~ z", data).params).tolist())


def test_slow_and_raw_refusals():
    ids = [f"p{j % 2490}" for j in range(2500)]
    with pytest.raises(InputError, match="'who' has a level for nearly every row"):
        goodness_of_fit("y ~ .", {"y": np.arange(2500) % 2, "who": ids})
    fit = fitted("GLM", freq_weights=np.rint(2e4 * DATA.w))
    with pytest.raises(ValueError, match="go in sampling_weights="):
        goodness_of_fit(fit, cluster=DATA.id, aggregate=True)
    with pytest.raises(TypeError, match="Did you mean 'probabilities'"):
        MultinomialTest([1, 2, 3], probs=[0.2, 0.3, 0.5])
