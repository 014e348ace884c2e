"""Doses and potencies of several compounds."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import InputError, fit, goodness_of_fit
from tests.support import glm, public

SELENIUM = public("drc::selenium")
DOSED = SELENIUM.query("conc > 0")
Z = stats.norm.ppf(0.975)


def test_each_compound_has_the_doses_of_its_own_fit():
    table = fit("dead / total ~ factor(type) * log(conc)", DOSED).effective_dose(
        [0.5, 0.9], by="type"
    )
    for kind, own in DOSED.groupby("type"):
        wanted = fit("dead / total ~ log(conc)", own).effective_dose([0.5, 0.9])
        assert table.loc[kind].to_numpy() == approx(wanted.to_numpy(), rel=1e-5)
    # The ED50s of drc's own example, with LL.2.
    assert table.dose.xs(0.5, level="response").tolist() == approx(
        [252.26, 378.46, 119.71, 88.81], rel=1e-3
    )
    assert "For type = 2: The dose for 0.9 lies outside" in str(table)


def test_lines_that_cross_take_the_delta_method():
    table = fit("dead / total ~ factor(type) * log(conc)", DOSED).relative_potency("type", 2)
    each = [
        glm("dead + I(total - dead) ~ np.log(conc)", DOSED[DOSED.type == kind]) for kind in (2, 3)
    ]
    logs = [-one.params.iloc[0] / one.params.iloc[1] for one in each]
    variance = sum(
        [1, x] @ one.cov_params().to_numpy() @ [1, x] / one.params.iloc[1] ** 2
        for one, x in zip(each, logs, strict=True)
    )
    wanted = np.exp(logs[0] - logs[1] + Z * variance**0.5 * np.array([0, -1, 1]))
    assert table.loc[3].tolist() == approx(
        wanted, rel=1e-4
    ) and "depends on the response" in " ".join(table.attrs["notes"])


def test_parallel_lines_take_fiellers_limits():
    model = fit("dead / total ~ factor(type) + log(conc)", DOSED)
    table = model.relative_potency("type")
    b = model.coefficients().estimate
    covariance = model.cov_params()
    for limit, z in zip(np.log(table.loc[3]), [0, Z, -Z], strict=True):
        contrast = np.array([0, 0, 1, 0, -limit])
        assert contrast @ b / np.sqrt(contrast @ covariance @ contrast) == approx(z, abs=1e-6)
    pd.testing.assert_frame_equal(table, model.relative_potency("type", response=0.1))
    with pytest.raises(InputError, match="levels are 1, 2, 3, 4"):
        model.relative_potency("type", 9)


def test_the_figure_has_a_curve_for_each_on_the_doses_own_axis():
    report = goodness_of_fit("dead / total ~ factor(type) * log(conc)", SELENIUM, background=True)
    ax = report.plot_fit(by="type", effective_dose=0.5)
    x, drawn = next(line for line in ax.lines if line.get_label() == "type = 3").get_data()
    assert drawn == approx(report.predict({"conc": x, "type": [3] * len(x)}).to_numpy())
    assert ax.get_xscale() == "log" and ax.get_xticklabels()[0].get_text() == "control"


def test_a_mixed_model_gives_the_dose_of_a_typical_group():
    model = fit("dead / total ~ log(conc) + (1 | type)", DOSED)
    table = model.effective_dose(0.7)
    a, b = model.coefficients().estimate
    assert table.dose.item() == approx(
        np.exp((special.logit(0.7) - a) / b)
    ) and "typical group" in str(table)
