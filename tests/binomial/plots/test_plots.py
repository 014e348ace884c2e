import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from logitgof import DevianceTest, GoodnessOfFit, InputError, datasets
from tests.support import esophageal, mice, with_intercept


def test_the_fit_is_drawn_along_the_dose_with_exact_intervals():
    test, ax = mice(), plt.subplots()[1]
    assert test.plot_fit(ax) is ax and ax.get_xlabel() == "dose"
    points, _, (bars,) = ax.containers[0]
    assert points.get_ydata() == approx(test.successes / test.trials)
    assert bars.get_segments()[0][:, 1] == approx(stats.binomtest(1, 101).proportion_ci())
    x, y = ax.lines[-1].get_data()
    assert y == approx(special.expit(with_intercept(x) @ test.params))


def test_several_covariates_are_drawn_in_bins_of_fitted_probability():
    ax = esophageal().plot_fit()
    assert ax.get_xlabel() == "fitted probability"
    assert len(ax.containers[0][0].get_xdata()) <= 12


def test_the_envelope_marks_an_outlying_group():
    y = np.array([5, 8, 12, 16, 39, 24, 28, 32, 35])
    ax = DevianceTest.from_arrays(y, 40, with_intercept(np.arange(9))).plot_residuals()
    (outside,) = (line for line in ax.lines if line.get_label() == "outside")
    assert outside.get_ydata().max() > 5


def test_influence_labels_the_largest_cooks_distance():
    test = esophageal()
    assert test.plot_influence().texts[0].get_text() == f"row {test.groups.cooks_distance.idxmax()}"


def test_the_report_draws_three_panels_and_keeps_labels_literal():
    data = datasets.load("aaf_mice").rename(columns={"dose": r"$\bad{$"})
    report = GoodnessOfFit.from_formula(r"tumors / mice ~ `$\bad{$`", data)
    axes = report.plot()
    axes[0].figure.canvas.draw()
    assert len(axes) == 3 and all(ax.has_data() for ax in axes)
    with pytest.raises(InputError, match="three axes"):
        report.plot(axes[0])
