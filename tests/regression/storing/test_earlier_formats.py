import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import InputError, Result, SimulationResult, Summary, datasets, goodness_of_fit
from tests.support import FOLDER, glm, mice


def test_results_stored_by_the_first_release_open_whole():
    stored = pickle.loads((FOLDER / "format_1.pickle").read_bytes())
    result, bootstrap, summary = stored["result"], stored["bootstrap"], stored["summary"]
    assert [type(value) for value in stored.values()] == [Result, SimulationResult, Summary]
    assert (*result, result.df, result.method) == (
        *map(approx, mice().result()),
        None,
        "conditional",
    )
    assert (bootstrap.hits, bootstrap.n_resamples, bootstrap.n_separated) == (5, 99, 0)
    assert bootstrap.confidence_interval()[0] < bootstrap.pvalue == 0.06
    assert bootstrap.critical_value(0.1) in bootstrap.null_distribution
    for text in summary.as_text(), summary.as_html(), summary.as_latex():
        assert "0.0571" in text and "The Bartlett factor is 0.284" in text


def test_a_seed_gives_the_draws_of_the_first_release():
    stored = pickle.loads((FOLDER / "format_1.pickle").read_bytes())["bootstrap"]
    assert np.allclose(mice().bootstrap(99, rng=1).null_distribution, stored.null_distribution)


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="pandas 3 stored the frames")
def test_a_stored_fit_opens_and_predicts():
    stored = pickle.loads((FOLDER / "format_2.pickle").read_bytes())
    fit, data = stored["fit"], datasets.load("aaf_mice")
    wanted, new = glm("tumors + I(mice - tumors) ~ np.log(dose + 1)", data), data[2:5]
    assert fit.predict(new).tolist() == approx(wanted.predict(new).tolist())
    assert fit.get_prediction(new).conf_int() == approx(wanted.get_prediction(new).conf_int())
    assert fit.bse.tolist() == approx(wanted.bse.tolist()) and "log(dose + 1)" in str(fit.summary())
    assert goodness_of_fit(fit).pvalue == approx(goodness_of_fit(wanted).pvalue)
    assert "Verdict" in stored["report"].as_text()


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="pandas 3 stored the frames")
@pytest.mark.parametrize(("number", "place"), [(3, 0), (3, 1), (3, 2), (4, 2), (4, 3)])
def test_the_newer_stored_fits_open_predict_and_store_again(number, place):
    fits = pickle.loads((FOLDER / f"format_{number}.pickle").read_bytes())["fits"]
    fit, new, wanted = list(fits.values())[place]
    for one in fit, pickle.loads(pickle.dumps(fit)):
        assert np.asarray(one.predict(pd.DataFrame(new))) == approx(np.array(wanted))
        assert "coef" in str(one.summary())
    assert np.asarray(goodness_of_fit(fit).predict(new)) == approx(np.array(wanted), abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "binomial.fitting._predicting.FormulaResults",
        "binomial.model._source.Source",
        "binomial.reading._sources.FitSource",
        "binomial.reading._sources.FormulaSource",
        "categorical._data.Categorical",
        "categorical._families.Multinomial",
        "categorical._families.Ordinal",
        "categorical._predicting.MultinomialFormulaResults",
        "categorical._predicting.OrdinalFormulaResults",
        "binomial.model._links.Logit",
        "binomial.model._links.Probit",
        "sources._predictions.PredictionSource",
        "sources._rows.Rows",
        "formulas._bases._rank_among",
        "formulas._contrasts.TreatmentContrast",
        "formulas._syntax._summed",
        "formulas._design.TermColumns",
        "formulas._evaluation.Memory",
        *(f"formulas._bases.{name}" for name in ("_b_splines", "_natural", "_orthogonal")),
        *(f"formulas._bases.{name}" for name in ("_powers", "_scaled", "restricted_cubic")),
    ],
)
def test_what_a_stored_fit_may_name_is_still_there(name):
    module, attribute = name.rsplit(".", 1)
    assert callable(pickle.loads(f"clogitgof.{module}\n{attribute}\n.".encode()))


def test_models_of_format_5_open():
    for model, new, wanted in pickle.loads((FOLDER / "format_5.pickle").read_bytes()).values():
        found = model.predict(new, interval=True, method="wald")[["estimate", "low", "high"]]
        assert found.to_numpy() == approx(np.array(wanted), rel=1e-4)
        assert "another release" not in str(model.notes)


@pytest.mark.parametrize(
    ("name", "slope"),
    [("module", -2.00448), ("function", -0.140583), ("time_zone", -0.051153)],
)
def test_models_that_other_versions_stored_give_their_tables(name, slope):
    """The slopes are those of R's glm on MASS::birthwt."""
    model = pickle.loads((FOLDER / f"format_5_{name}.pickle").read_bytes())
    for one in model, pickle.loads(pickle.dumps(model)):
        assert one.coefficients().estimate.iloc[1] == approx(slope, rel=1e-5)
        assert one.nobs == 189 and f"{slope:.3f}" in str(one) and one.formula.startswith("low ~")
        assert name == "function" or len(one.effects()) == 1


@pytest.mark.skipif(sys.version_info[:2] == (3, 13), reason="Python 3.13 stored the function")
def test_another_pythons_function_is_named_and_can_be_defined_again():
    pickled = (FOLDER / "format_5_function.pickle").read_bytes()
    with pytest.raises(InputError, match=r"'per10'.*another version of Python"):
        pickle.loads(pickled).predict({"lwt": [120]})
    stored = pickle.loads(pickled).coefficients()

    def per10(x):
        return x / scale

    scale = 10
    model = pickle.loads(pickled)
    assert model.predict({"lwt": [120]}).item() == approx(special.expit(stored.estimate @ [1, 12]))
    assert model.coefficients().to_numpy() == approx(stored.to_numpy())
    scale = 100
    with pytest.raises(InputError, match="'per10'"):
        pickle.loads(pickled).predict({"lwt": [120]})


def test_a_fit_that_an_older_statsmodels_stored_has_its_summary():
    fit = pickle.loads((FOLDER / "format_4_statsmodels.pickle").read_bytes())
    for one in fit, pickle.loads(pickle.dumps(fit)):
        assert "-2.0045" in str(one.summary()) and "another release" not in str(one.notes)
        wanted = special.expit(one.params @ [1, np.log(120)])
        assert one.predict({"lwt": [120]}).item() == approx(wanted)


def test_models_and_fits_of_format_6_open():
    for model, numbers in pickle.loads((FOLDER / "format_6.pickle").read_bytes()).values():
        table = model.conf_int() if hasattr(model, "conf_int") else model.coefficients()
        assert np.ravel(table) == approx(numbers[: np.size(table)], rel=1e-3, abs=1e-6)
