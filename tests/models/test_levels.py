"""A verdict holds its level only if its scores have their stated scale, and its draws their law."""

import numpy as np
import pytest
from pytest import approx
from scipy import special

from logitgof import goodness_of_fit
from tests.models.cases import DATA, MODELS, report_on


def draws_of(report, count):
    analysis = report.tests["specification"]._subject
    return analysis, [
        fits for _, fits, _ in analysis.sampler().parts(np.random.default_rng(0), count)
    ]


@pytest.mark.parametrize("name", MODELS)
def test_scores_on_tables_from_the_model_have_the_mean_of_their_df(name):
    """Scores that are a fifth too large would give 1.44. A clustered verdict errs low by design."""
    analysis, blocks = draws_of(report_on(name), 120)
    scores = [np.broadcast_arrays(*analysis.analyser(fits).evidence.scores) for fits in blocks]
    statistic, df = (np.hstack(part).sum(axis=1) for part in zip(*scores, strict=True))
    ratios = statistic[df > 0] / df[df > 0]
    assert 0.72 < np.median(ratios) < 1.15 and ratios.max() < 1.45


@pytest.mark.parametrize("design", ["mixed", "clustered", "ratings"])
def test_drawn_tables_vary_between_groups_as_the_data_do(design):
    rng = np.random.default_rng(1)
    latent = DATA.z + 2 * rng.normal(size=100)[DATA.id] + rng.logistic(size=600)
    data = DATA.assign(y=1 * (latent > 0), k=np.digitize(latent, [0, 1.5]))
    formula, options = {
        "mixed": ("y ~ z + (1 | id)", {}),
        "clustered": ("y ~ z", {"cluster": "id"}),
        "ratings": ("k ~ z", {"cluster": "id", "family": "ordinal"}),
    }[design]
    _, (tables,) = draws_of(goodness_of_fit(formula, data, **options), 60)
    y = (
        tables.y.T
        if design == "mixed"
        else tables.fits.y.T
        if design == "clustered"
        else 1 - tables.y[0]
    )
    # The rows of a group stay together, whatever their order.
    assert y.reshape(-1, 100, 6).sum(axis=2).var(axis=1).mean() == approx(
        data.groupby("id").y.sum().var(), rel=0.1
    )
    assert y.mean() == approx(special.expit(latent).mean(), abs=0.05)
