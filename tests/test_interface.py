"""The shared interface, over every test class and each of its methods."""

import dataclasses
import pickle
import subprocess
import sys
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import logitgof
from logitgof import ApproximationWarning, HypothesisTest, InputError, Result, datasets
from tests.support import ignoring, reference

LABEL = "<b>a&b_c%~"
CLASSES = [
    kind
    for kind in map(vars(logitgof).get, logitgof.__all__)
    if isinstance(kind, type) and issubclass(kind, HypothesisTest) and kind is not HypothesisTest
]
every_class = pytest.mark.parametrize("kind", CLASSES)


def arguments(kind):
    if kind is logitgof.MultinomialTest:
        data = pd.DataFrame({"count": [11, 7, 15], "cell": [LABEL, "b", "c"]})
        return "count ~ cell", data
    if issubclass(kind, logitgof.PermutationTest):
        data = datasets.load("plant_growth").iloc[::2].round(1)
        return "weight ~ group", data.replace({"group": {"ctrl": LABEL}})
    if kind is logitgof.DiscriminantTest:
        data = datasets.load("iris").iloc[50::4]
        return "species ~ sepal_width + sepal_length", data.replace(
            {"species": {"virginica": LABEL}}
        )
    if kind in (logitgof.BrantTest, logitgof.LipsitzTest):
        return f"grade ~ `{LABEL}`", reference("beyond_binomial.csv")[:120].rename(
            columns={"x": LABEL}
        )
    data = datasets.load("aaf_mice").rename(columns={"dose": LABEL})
    smaller = ["tumors / mice ~ 1"] * (kind is logitgof.LikelihoodRatioTest)
    return *smaller, f"tumors / mice ~ `{LABEL}`", data


def construct(kind, given, **options):
    if kind is logitgof.DependenceTest:
        return kind.from_formula(*given, time=LABEL, **options)
    if kind is not logitgof.RecalibrationTest:
        return kind.from_formula(*given, **options)
    data = given[-1]
    events = np.where(data.tumors > 1, LABEL, "-")
    return kind.from_predictions(np.tile(events, 4), np.linspace(0.2, 0.8, 32), **options)


@cache
def build(kind, method="auto"):
    with ignoring():
        return construct(kind, arguments(kind), method=method)


CASES = [(kind, method) for kind in CLASSES for method in build(kind)._METHODS]
every_method = pytest.mark.parametrize(("kind", "method"), CASES)


def test_every_family_is_covered():
    assert len(CLASSES) == 16


@every_class
def test_the_default_path_is_silent_and_leaves_the_data_alone(kind):
    given = arguments(kind)
    test = construct(kind, given)
    test.summary(20), test.to_frame(), test.sf([0, 1]), test.critical_value(), repr(test)
    pd.testing.assert_frame_equal(given[-1], arguments(kind)[-1])
    assert test.method in test.methods and test.result("auto") == test.result()
    assert isinstance(test.notes, tuple) and all(note.endswith(".") for note in test.notes)


@every_method
def test_results(kind, method):
    test, default = build(kind, method), build(kind)
    result = test.result()
    assert isinstance(result, Result) and (test.method, result.method) == (method, method)
    assert tuple(result) == (result.statistic, test.pvalue) and 0 < test.pvalue <= 1
    assert (test.statistic, test.df, test.nobs) == (default.statistic, default.df, default.nobs)
    assert (result.statistic == test.statistic) == (
        method not in ("bartlett", "f") or kind is logitgof.DiscriminantTest
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.5


@every_method
def test_tails(kind, method):
    test = build(kind, method)
    assert test.sf(test.statistic) == test.pvalue
    points = test.statistic * np.array([[0.2, 0.6], [0.9, 1.0]])
    assert test.sf(points).shape == (2, 2)
    assert test.cdf([-np.inf, test.statistic, np.inf]) == approx([0, 1 - test.pvalue, 1])
    assert (np.diff(test.cdf(points).ravel()) >= 0).all()
    assert test.sf([-np.inf, np.inf, np.nan]) == approx([1, 0, np.nan], nan_ok=True)


@every_method
@pytest.mark.parametrize("alpha", [0.02, 0.1])
def test_the_critical_value_inverts_the_tail(kind, method, alpha):
    test = build(kind, method)
    critical = test.critical_value(alpha)
    below = critical * (1 - 1e-6)
    if method == "exact":  # The value is attained, and nothing smaller is significant.
        assert test.sf(critical) > test.sf(critical * (1 + 1e-8))
        points = np.linspace(0.5 * critical, below, 200)
        below = points[test.sf(points) > test.sf(critical) * (1 + 1e-9)][-1]
    assert test.sf(critical * (1 + 1e-12)) <= alpha < test.sf(below)
    if method not in ("exact", "lattice"):
        assert test.sf(critical) == approx(alpha)


@every_method
def test_a_named_method_warns_exactly_when_it_is_unreliable(kind, method):
    test = build(kind)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = test.result(method)
    row = build(kind, method).to_frame().loc[method]
    assert list(row.index) == ["statistic", "df", "pvalue", "reliable"]
    assert row.pvalue == result.pvalue
    assert [(w.category, w.filename) for w in caught] == [(ApproximationWarning, __file__)] * (
        not row.reliable
    )


@every_method
def test_pickling(kind, method):
    test = build(kind, method)
    copy, result = pickle.loads(pickle.dumps((test, test.result())))
    assert copy.result() == result and copy.sf(1.0) == approx(test.sf(1.0))
    assert str(copy.summary(20, rng=0)) == str(test.summary(20, rng=0))


@every_class
def test_simulation(kind):
    test = build(kind)
    result = pickle.loads(pickle.dumps(test.simulate(999, rng=1)))
    assert isinstance(result, Result) and tuple(result) == (
        test.statistic,
        (1 + result.hits) / 1000,
    )
    assert np.array_equal(result.null_distribution, test.simulate(999, rng=1).null_distribution)
    assert not np.array_equal(result.null_distribution, test.simulate(999, rng=2).null_distribution)
    low, high = result.confidence_interval()
    assert low <= result.hits / 999 <= high
    assert result.critical_value(0.1) <= result.critical_value(0.01)


@pytest.mark.parametrize("kind", [*CLASSES, logitgof.GoodnessOfFit])
def test_labels_stay_text(kind):
    summary = construct(kind, arguments(kind)).summary()
    assert LABEL in summary.as_text() and str(summary) == repr(summary) == summary.as_text()
    assert "&lt;b&gt;a&amp;b_c%~" in summary.as_html() and "<b>" not in summary._repr_html_()
    assert r"\textless{}b\textgreater{}a\&b\_c\%\textasciitilde{}" in summary.as_latex()
    assert "a&b" not in summary.as_latex()


@every_class
def test_the_plot_marks_the_observed_value(kind):
    test, ax = build(kind), plt.subplots()[1]
    assert test.plot(ax, n_resamples=200) is ax
    ax.figure.canvas.draw()
    labels = [line.get_label() for line in ax.lines]
    if kind is logitgof.DependenceTest:  # Its picture is the correlogram.
        assert labels[-1] == "observed" and LABEL in ax.get_xlabel()
        return
    assert labels[0] == "simulated" and labels[-1].startswith(f"observed, {test.statistic:.4g}")
    assert test._METHODS[test.method].label in labels


@every_class
def test_bad_arguments(kind):
    test = build(kind)
    for call in lambda: test.result("best"), lambda: test.critical_value(5), lambda: test.sf("a"):
        with pytest.raises(InputError):
            call()


def test_matplotlib_is_imported_only_for_plots():
    code = "import sys, logitgof as g; g.MultinomialTest([3, 4]).summary(9); print(*sys.modules)"
    assert b"matplotlib" not in subprocess.check_output([sys.executable, "-c", code])
