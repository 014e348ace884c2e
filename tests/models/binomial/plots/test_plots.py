import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from pytest import approx
from scipy import special, stats

from logitgof import DevianceTest, GoodnessOfFit, InputError, datasets, goodness_of_fit
from tests.support import esophageal, mice, public, reference, with_intercept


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


def wells():
    return goodness_of_fit("switch ~ arsenic + distance + education", public("carData::Wells"))


def test_the_report_draws_along_the_fault():
    ax = wells().plot_term()
    (points,) = (line for line in ax.lines if line.get_label() == "observed")
    band = np.abs(ax.collections[0].get_paths()[0].vertices[:, 1]).max()
    assert ax.get_xlabel() == "arsenic" and points.get_ydata()[0] < -2.5 * band


def test_the_band_across_levels_is_that_of_the_score_test():
    data, report = public("carData::Wells"), wells()
    ax = report.plot_term("association")
    (points,) = (line for line in ax.lines if line.get_label() == "observed")
    residuals = ((data.switch == "yes") - report.fitted).groupby(data.association).mean()
    z = points.get_ydata() / [bar.get_height() / 2 / 1.96 for bar in ax.patches]
    rao = reference("public_models.json")["candidates"][0]["rao"]["association"][0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["no", "yes"]
    assert points.get_ydata() == approx(residuals.to_numpy()) and z**2 == approx([rao, rao])


def test_an_interaction_is_split_by_the_other_variable():
    report = wells()
    labels = [text.get_text() for text in report.plot_term("distance:association").legend_.texts]
    assert {"association = no", "association = yes"} < set(labels)
    with pytest.raises(InputError, match="arsenic"):
        report.plot_term("arsnic")


@pytest.mark.parametrize("build", [wells, mice, esophageal])
def test_no_label_covers_its_point(build):
    ax = build().plot_influence()
    ax.figure.canvas.draw()
    for text in ax.texts:
        assert not Text.get_window_extent(text).contains(*ax.transData.transform(text.xy))


def test_the_calibration_curve_follows_the_truth():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.05, 0.95, 20_000)
    ax = GoodnessOfFit.from_predictions(rng.random(20_000) < p**2, p).plot()[0]
    x, y = next(line for line in ax.lines if line.get_label() == "smooth curve").get_data()
    assert y == approx(x**2, abs=0.02) and len(ax.collections) == 1 and len(ax.patches) > 10
