"""How many replicates a bootstrap takes, and what is said of them."""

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
# The draws stop early unless the p-value lies between these (Besag and Clifford 1991). After 999
# replicates each is over three of its errors from 0.05.
_UNCLEAR = 0.025, 0.08
# A smaller share of tables left out would print as 0%.
_LEAST_SHARE_SHOWN = 0.005


def affordable_replicates(work: float) -> int:
    rounds = int(_USUAL_WORK / work / ROUND)
    return min(max(rounds * ROUND - 1, FEWEST_REPLICATES), MOST_REPLICATES)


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
