"""How many replicates a bootstrap takes, and what is said of them."""

from typing import NamedTuple

import numpy as np

from logitgof.core import Array, NullDistribution, Reference
from logitgof.distributions import Simulated, Undefined

FEWEST_REPLICATES, MOST_REPLICATES = 999, 9999
# Work is counted, never timed, so that a p-value is the same on any machine. A unit is about a
# nanosecond on the machine of docs/performance.md: a bootstrap aims at 0.1 s and stops at 5 s.
# These numbers fix each test's count of replicates, so changing one changes its p-values.
_USUAL_WORK = 1e8
MOST_WORK = 5e9
SEED = 2011
ROUND = 1000
# With fewer than a tenth of its tables usable, a bootstrap gives up.
MOST_DRAWN_PER_KEPT = 10
# The draws may stop at one of these counts if the p-value is not between its two bounds (Besag and
# Clifford 1991). Each bound is about three errors or more from 0.05.
_UNCLEAR = 0.025, 0.08
_UNCLEAR_BY_COUNT = {
    199: (0.005, 0.12),
    499: (0.02, 0.09),
    999: _UNCLEAR,
    1999: _UNCLEAR,
    4999: _UNCLEAR,
}
# Nobody waits for this much work, so it is spent on a p-value's digits even if the answer is plain.
_LEAST_WORK = 2e7
# A bootstrap is slow if 999 replicates take more than this.
_SLOW_WORK = 5e8
# A smaller share of tables left out would print as 0%.
_LEAST_SHARE_SHOWN = 0.005


def affordable_replicates(work: float) -> int:
    rounds = int(_USUAL_WORK / work / ROUND)
    return min(max(rounds * ROUND - 1, FEWEST_REPLICATES), MOST_REPLICATES)


class Plan(NamedTuple):
    """The `counts` of replicates at which a bootstrap may stop. It always does at the last.

    Short of 999, a large p-value has a large error, and one at its floor might have been below
    0.001. So those stop only if the bootstrap `is_slow`, and a floor not if it `is_verdict`.
    """

    counts: tuple[int, ...]
    is_slow: bool
    is_verdict: bool = False

    @classmethod
    def of(cls, work: float, most: int) -> "Plan":
        """Plan for up to `most` replicates, each of so much `work`."""
        counts = [*(count for count in _UNCLEAR_BY_COUNT if count < most), most]
        quick = sum(count * work <= _LEAST_WORK for count in counts)
        return cls(tuple(counts[max(quick - 1, 0) :]), FEWEST_REPLICATES * work > _SLOW_WORK)

    def is_settled(self, count: int, hits: Array) -> bool:
        """Say whether to stop at one of the `counts`, when `hits` of them reach the statistic."""
        if count == self.counts[-1]:
            return True
        low, high = _UNCLEAR_BY_COUNT[count]
        pvalue = (1 + hits) / (1 + count)
        if low < pvalue < high:
            return False
        if count >= FEWEST_REPLICATES or (hits and pvalue <= low):
            return True
        return self.is_slow and bool(hits or not self.is_verdict)


def is_past_budget(work: float) -> bool:
    return work * FEWEST_REPLICATES > MOST_WORK


def is_clear_cut(law: NullDistribution, statistic: Array) -> bool:
    return not _UNCLEAR[0] < law.sf(statistic) < _UNCLEAR[1]


def bootstrap_reference(
    draws: Array,
    statistic: float,
    left_out: float,
    design: str = "",
    fewest: int = FEWEST_REPLICATES,
) -> Reference:
    if len(draws) < fewest:
        return Reference(
            Simulated(draws) if len(draws) else Undefined(),
            caveat=f"The bootstrap is unreliable: {left_out:.0%} of its tables are separated, "
            "or nearly so. Merge rare levels, or test a smaller model.",
        )
    law = Simulated(draws)
    pvalue = float(law.sf(np.asarray(statistic)))
    is_floor = not law.hits(np.asarray(statistic))
    details = f"{len(draws)} replicates{design}"
    if left_out >= _LEAST_SHARE_SHOWN:
        details += f" ({left_out:.0%} left out as separated or unlike the data)"
    error = max(np.sqrt(pvalue * (1 - pvalue) / len(draws)), 1 / len(draws))
    floor = "No replicate reached the statistic, so the p-value is at its floor."
    return Reference(
        law,
        remark=floor if is_floor else None,
        precision=f"The bootstrap has {details}; its simulation error is {error:.1g}.",
        is_floor=is_floor,
    )
