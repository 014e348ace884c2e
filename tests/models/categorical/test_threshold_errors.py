"""The bars of `plot_slopes`, against a binary fit at each threshold."""

import matplotlib.pyplot as plt
import numpy as np
from pytest import approx

from tests.models.cases import DATA, report_on
from tests.support import glm


def test_each_thresholds_bar_is_the_interval_of_its_binary_fit():
    ax = report_on("ordinal").plot_slopes("z")
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    plt.close(ax.figure)
    fits = (glm(f"I(1 * (k > {cut})) ~ np.log(x) + z", DATA) for cut in (0, 1))
    assert bars == approx(np.array([fit.conf_int().loc["z"] for fit in fits]), rel=1e-3)
