"""The standard error of a rejection rate, against the spread of the rate over seeds."""

import pandas as pd
from pytest import approx

from tests.support import beetles


def test_a_rates_error_is_its_spread_over_seeds():
    test = beetles()
    studies = [
        test.calibration(100, alpha=0.2, standard_errors=True, rng=seed).iloc[0]
        for seed in range(120)
    ]
    table = pd.DataFrame(studies)
    assert table["standard_error"].mean().item() == approx(table["rate"].std().item(), rel=0.12)
