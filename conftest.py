"""Set-up for the tests and for the examples in docstrings and pages."""

import gc
import os
import warnings

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
# The workers inherit this. With a thread pool in each, they would fight over the cores.
for library in "OMP", "OPENBLAS", "MKL":
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# By default glibc hands freed arrays back to the system, and pays to map them again.
for threshold in "MMAP", "TRIM":
    os.environ.setdefault(f"MALLOC_{threshold}_THRESHOLD_", str(2**28))


def pytest_collection_finish():
    """Spare each garbage collection a walk through the libraries and the list of tests."""
    gc.freeze()


@pytest.fixture
def without_bootstrap(monkeypatch):
    """Put every bootstrap past the budget, as on large data, where p-values are not the point."""
    monkeypatch.setattr("logitgof.resampling._budget.MOST_WORK", 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is unreliable")
        yield


@pytest.fixture
def short_bootstraps(monkeypatch):
    """Give every bootstrap its fewest replicates, 999."""
    monkeypatch.setattr("logitgof.resampling._budget._USUAL_WORK", 0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
