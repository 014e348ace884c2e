"""Set-up for the tests and for the examples in docstrings and pages."""

import os

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")
# The workers inherit this. With a thread pool in each, they would fight over the cores.
for library in "OMP", "OPENBLAS", "MKL":
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
