import pickle

import numpy as np
from pytest import approx

from logitgof import Result, SimulationResult, Summary
from tests.support import FOLDER, mice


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
