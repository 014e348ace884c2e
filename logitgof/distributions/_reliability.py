"""Rules for when to distrust an approximation, shared by the tests on counts."""

import numpy as np

from logitgof.core import Array, NullDistribution

_LEVEL = 0.05
# A test at that level may miss it by half.
_ACCEPTABLE_SIZE = (0.025, 0.075)
# Further out, an approximate tail gives the order of magnitude at best.
_CHECKED_DOWN_TO = 1e-3


def sparseness(expected: Array) -> str | None:
    """Say how the expected counts fail Cochran's rule, if they do."""
    # None may be below 1, and at most a fifth below 5.
    for bound, tolerated in ((1, 0), (5, expected.size / 5)):
        small = np.count_nonzero(expected < bound * (1 - 1e-9))
        if small > tolerated:
            verb = "is" if small == 1 else "are"
            return f"{small} of {expected.size} expected counts {verb} below {bound}"
    return None


def missed_level(law: NullDistribution, better: NullDistribution | None) -> str | None:
    """Say how often a 5% test from `law` rejects under a better law, if that is far from 5%."""
    if better is None:
        return None
    size = float(better.sf(np.asarray(law.isf(_LEVEL))))
    if _ACCEPTABLE_SIZE[0] <= size <= _ACCEPTABLE_SIZE[1]:
        return None
    return f"at a nominal 5% it would reject about {100 * size:.1f}% of true models"


def far_tail_remark(
    law: NullDistribution, statistic: float, which: str = "the conditional"
) -> str | None:
    if law.sf(np.asarray(statistic)) < _CHECKED_DOWN_TO:
        return f"Below 0.001 {which} p-value shows strong evidence, but not its digits."
    return None
