import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from logitgof import Result, SimulationResult, Summary, datasets, goodness_of_fit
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
