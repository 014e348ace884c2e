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
def test_scores_on_tables_from_the_model_have_the_mean_of_their_df(name, monkeypatch):
    """Scores that are a fifth too large would give 1.44. A clustered verdict errs low by design."""
    # A mixed model's scale comes from its replicates, which must not stop at a noisy 99.
    monkeypatch.setattr("logitgof.models.mixed._scores._ENOUGH_HITS", 200)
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


def test_drawn_sets_have_the_fitted_chances():
    analysis, blocks = draws_of(report_on("matched"), 400)
    shares = np.vstack([tables.y for tables in blocks]).mean(axis=0)
    assert np.polyfit(analysis.fits.p[0], shares, 1) == approx([1, 0], abs=0.015)


def test_flipped_signs_give_uniform_pvalues_for_sets_in_clusters():
    rng, person = np.random.default_rng(0), np.arange(400) // 10

    def pvalue():
        x = rng.normal(size=400) + rng.normal(size=40)[person]
        first = 0.5 * x + rng.logistic(size=40)[person] + rng.normal(size=400) > 0
        data = {"y": np.r_[first, ~first], "x": np.r_[x, 0 * x], "task": np.tile(range(400), 2)}
        return goodness_of_fit("y ~ x + strata(task)", data, cluster=np.tile(person, 2)).pvalue

    assert np.mean([pvalue() for _ in range(80)]) == approx(0.5, abs=0.08)
