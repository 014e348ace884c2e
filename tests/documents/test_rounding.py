from math import inf, nan

import pytest

from logitgof.documents import estimate_with_limits, journal_pvalue


@pytest.mark.parametrize(
    ("values", "is_ratio", "text"),
    [
        ((2.0, 1.187, 3.372), True, "2.00 (1.19 to 3.37)"),
        ((39.61, 9.996, 1424.3), True, "39.6 (10.0 to 1424)"),
        ((0.05, 0.00123, 0.5), True, "0.050 (0.0012 to 0.50)"),
        ((1.2, 1.003, 1.4), True, "1.200 (1.003 to 1.400)"),
        ((inf, 2.5, inf), True, "∞ (2.50 to ∞)"),
        ((-0.0777, -0.131, -0.0245), False, "-7.8 (-13.1 to -2.5)"),
        ((-0.0001, -0.05, 0.05), False, "0.0 (-5.0 to 5.0)"),
        ((nan, nan, nan), True, "n/a"),
    ],
)
def test_an_estimate_is_rounded_without_changing_what_it_says(values, is_ratio, text):
    assert estimate_with_limits(*values, is_ratio) == text


def test_pvalues():
    pvalues = 1e-9, 0.0042, 0.0312, 0.0487, 0.0512, 0.234, 0.999
    expected = ["<0.001", "0.004", "0.03", "0.049", "0.051", "0.23", ">0.99"]
    assert list(map(journal_pvalue, pvalues)) == expected
