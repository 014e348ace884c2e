"""A bootstrap that stops once its answer is plain."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from logitgof import PearsonTest, goodness_of_fit
from logitgof.core import reported
from logitgof.resampling import Likeness, Plan, affordable_replicates


def exact_level(plan, alpha):
    """Under the hypothesis the tail is uniform, so the hits follow Pólya's urn."""
    going, drawn, rejected = np.ones(1), 0, 0.0
    for count in plan.counts:
        more = np.arange(count - drawn + 1)
        reached = np.zeros(count + 1)
        for hits in np.flatnonzero(going):
            law = stats.betabinom(count - drawn, 1 + hits, 1 + drawn - hits)
            reached[hits + more] += going[hits] * law.pmf(more)
        hits = np.arange(count + 1)
        stops = np.array([plan.is_settled(count, hit) for hit in hits])
        rejected += reached[stops & (1 + hits <= alpha * (1 + count) + 1e-9)].sum()
        going, drawn = reached * ~stops, count
    return rejected


@pytest.mark.parametrize("work, is_verdict", [(3e4, False), (1e5, True), (1e6, False), (1e6, True)])
@pytest.mark.parametrize("alpha, share", [(0.01, 0.1), (0.05, 0.005), (0.1, 0.05)])
def test_stopping_keeps_the_level(work, is_verdict, alpha, share):
    plan = Plan.of(work, min(affordable_replicates(work), 1999))
    assert exact_level(plan._replace(is_verdict=is_verdict), alpha) == approx(alpha, share)


def replicates(test):
    return len(reported(test).reference.law.draws)


def rare_events(rows, seed, square=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    return {"x": x, "y": rng.random(rows) < stats.logistic.cdf(-3 + 3 * x + square * x * x)}


def test_only_a_slow_bootstrap_stops_short_on_a_large_pvalue():
    quick, slow = (
        PearsonTest.from_formula("y ~ x", rare_events(rows, 1), method="bootstrap")
        for rows in (400, 9000)
    )
    assert min(quick.pvalue, slow.pvalue) > 0.12
    assert (replicates(quick), replicates(slow)) == (999, 199)
    assert slow.pvalue == approx(slow.bootstrap(1000, rng=1).pvalue, abs=0.12)


def test_a_slow_verdict_still_reaches_a_thousandth_and_a_report_agrees_with_the_lone_test():
    data = rare_events(9000, 1, square=1.5)
    report = goodness_of_fit("y ~ x", data)
    verdict = type(report.tests["specification"]).from_formula("y ~ x", data, method="bootstrap")
    assert verdict.pvalue == 0.001 and replicates(report.tests["pearson"]) == 199
    assert report.tests["pearson"].pvalue == PearsonTest.from_formula("y ~ x", data).pvalue


def test_tables_that_wait_for_their_fit_are_just_the_separated_ones():
    data = rare_events(300, 2)
    data["rare"], data["signed"] = np.zeros((2, 300))
    middling = np.argsort(np.abs(data["x"] - 0.8))
    data["rare"][middling[:4]], data["signed"][middling[4:10]] = [1, 2, 1, 3], [1, -1] * 3
    data["y"][middling[:10]] = [1, 0, 0, 0, 1, 1, 0, 0, 0, 0]
    analysis = PearsonTest.from_formula("y ~ x + rare + signed", data, method="bootstrap")._subject
    block = analysis._stand_in().replicates(np.random.default_rng(0), 200)
    waiting, unseparated = block._is_waiting.copy(), block.usable(Likeness())
    assert 20 < waiting.sum() < 180 and block.usable(Likeness(0.25))[waiting].all()
    assert (block.usable(Likeness()) == unseparated).all() and not unseparated[waiting].any()
