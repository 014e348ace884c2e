"""The measures of performance, against R and against their definitions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from logitgof import (
    GoodnessOfFit,
    InputError,
    fit,
)
from tests.models.cases import DATA, MODELS, REGRESSIONS, report_on
from tests.support import glm, reference

BEYOND, PROC = reference("beyond_binomial.csv"), reference("effects.json")["performance"]
P, OTHER = special.expit(0.2 + 0.8 * BEYOND.x), special.expit(0.5 * BEYOND.x - 0.3 * BEYOND.z)


def concordance(y, scores, sets=0):
    y, scores, sets = np.broadcast_arrays(y, scores, sets)
    is_pair = (y[:, None] > y) & (sets[:, None] == sets)
    return np.mean((1 + np.sign(scores[:, None] - scores))[is_pair]) / 2


def test_performance_has_the_values_of_proc():
    report, other = (GoodnessOfFit.from_predictions(BEYOND.y, p) for p in (P, OTHER))
    table, paired = report.performance(), report.performance(other).loc["auc"]
    assert table.loc["auc"][:2].tolist() == approx([PROC["auc"], PROC["auc_std_error"]])
    assert (paired.estimate, paired.pvalue) == approx(
        (PROC["auc_difference"], PROC["auc_difference_pvalue"])
    )
    assert report.decision_curve(PROC["thresholds"]).net_benefit.tolist() == approx(
        PROC["net_benefit"]
    )
    line = glm("y ~ eta", BEYOND.assign(eta=special.logit(P)))
    assert table.loc["slope"][:2].tolist() == approx([line.params.eta, line.bse.eta], rel=1e-5)
    assert table.estimate.brier_score == approx(np.mean((BEYOND.y - P) ** 2))
    smooth = fit("y ~ rcs(eta, 5)", BEYOND.assign(eta=special.logit(P))).predict()
    assert table.estimate.calibration_error == approx(np.mean(abs(smooth - P)), rel=1e-4)
    assert "apparent" not in str(table) and report.plot_roc().get_title() == "ROC, area 0.668"
    with pytest.raises(InputError, match="same outcomes"):
        report.performance(GoodnessOfFit.from_predictions(1 - BEYOND.y, P))


def test_a_threshold_counts_a_prediction_at_it_as_positive():
    report = GoodnessOfFit.from_predictions([0, 1, 0, 1, 1, 0], [0.1, 0.3, 0.3, 0.7, 1, 0])
    assert report.decision_curve(0.3).iloc[0, 3:].tolist() == approx([1, 2 / 3, 3 / 4, 1])


def test_errors_by_cluster_are_those_of_the_jackknife():
    data = DATA.assign(p=special.expit(DATA.eta + DATA.stratum % 3 - 1))
    table = GoodnessOfFit.from_predictions(data.y, data.p, cluster=data.stratum).performance()
    left = [
        concordance(*data.loc[data.stratum != one, ["y", "p"]].T.to_numpy()) for one in range(25)
    ]
    assert table.std_error.auc == approx(np.sqrt(24 * np.var(left)), rel=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_its_own_concordance(name):
    report, options = report_on(name), getattr(MODELS[name], "options", {})
    table = report.performance()
    assert ((table.low <= table.estimate) & (table.estimate <= table.high)).all()
    if name not in REGRESSIONS or "sampling_weights" in options or "trials" in options:
        return
    p, y = report.predict(random_effects="average").to_numpy(), DATA[MODELS[name].response]
    if name == "multinomial":
        codes = pd.factorize(y, sort=True)[0]
        pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
        both = [np.isin(codes, pair) for pair in pairs]
        wanted = np.mean(
            [
                concordance(codes[own] == a, p[own, a])
                for (a, _), own in zip(pairs, both, strict=True)
            ]
        )
    elif p.ndim == 2:
        wanted = concordance(DATA.k, p @ [0, 1, 2])
    else:
        wanted = concordance(y, p, DATA.id * ("strata" in MODELS[name].own_terms))
    assert table.estimate.auc == approx(wanted) and "apparent" in str(table)
    assert table.estimate.slope == approx(1, abs=0.03)
