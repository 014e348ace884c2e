"""Numbers, rounded as journals round them."""

import math

# Decimals are added up to this many, while rounding would misstate an interval.
_MOST_DECIMALS = 6
# A ratio beyond this, or its inverse, is written with an exponent.
_HUGE = 1e5
_SMALLEST_PVALUE, _LARGEST_PVALUE = 0.001, 0.99
# Two decimals would not show on which side of 0.05 these lie.
_NEAR_THE_LEVEL = 0.045, 0.055


def estimate_with_limits(estimate: float, low: float, high: float, is_ratio: bool) -> str:
    """Write "2.00 (1.19 to 3.37)". Differences of probabilities are in percentage points."""
    values = [value if is_ratio else 100 * value for value in (estimate, low, high)]
    if all(map(math.isnan, values)):
        return "n/a"
    null = 1.0 if is_ratio else 0.0
    for decimals in range(2 if is_ratio else 1, _MOST_DECIMALS + 1):
        if _is_faithful(values, decimals, null):
            break
    shown = [_ratio(value, decimals) if is_ratio else _fixed(value, decimals) for value in values]
    return f"{shown[0]} ({shown[1]} to {shown[2]})"


def _is_faithful(values: list[float], decimals: int, null: float) -> bool:
    """Whether the rounded limits still differ, and still leave out the `null` if they do."""
    _, low, high = values
    if not low < high:
        return True
    rounded = round(low, decimals), round(high, decimals)
    leaves_out_null = low > null or high < null
    return rounded[0] < rounded[1] and not (leaves_out_null and null in rounded)


def _ratio(value: float, decimals: int) -> str:
    """Large ratios keep three digits, and small ones two."""
    if not 0 < value < math.inf:
        return "0" if value == 0 else _fixed(value, 0)
    if not 1 / _HUGE < value < _HUGE:
        return f"{value:.1e}"
    power = math.floor(math.log10(float(f"{value:.2g}" if value < 1 else f"{value:.3g}")))
    return _fixed(value, max(decimals - power, 0) if power > 0 else max(decimals, 1 - power))


def _fixed(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"  # Adding 0 takes the sign off a zero.


def journal_pvalue(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "n/a"
    if pvalue < _SMALLEST_PVALUE:
        return f"<{_SMALLEST_PVALUE}"
    if pvalue > _LARGEST_PVALUE:
        return f">{_LARGEST_PVALUE}"
    needs_three = pvalue < 0.01 or _NEAR_THE_LEVEL[0] <= pvalue < _NEAR_THE_LEVEL[1]
    return f"{pvalue:.{3 if needs_three else 2}f}"


def count_of(events: float, total: float) -> str:
    """Write "30/74 (40.5)", or the total alone if there is no one event."""
    if math.isnan(total):
        return ""
    if math.isnan(events):
        return f"{total:.0f}"
    share = f" ({100 * events / total:.1f})" if total else ""
    return f"{events:.0f}/{total:.0f}{share}"
