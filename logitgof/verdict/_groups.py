"""Labels among ``covariates=``, which are tried as groups of rows that may be alike."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from logitgof.core import Array
from logitgof.dependence import Outcomes, PairLaw, RowResiduals, Scoring, pair_ratios
from logitgof.inputs.sources import spelled
from logitgof.verdict.terms import GROUPS, Candidate, Covariate

# Fewer labels are the levels of a factor, and say little of a variance.
_FEWEST_GROUPS = 10
# Whole numbers may be labels if this share of the rows have one in common with another row.
_LEAST_SHARE_REPEATED = 0.5
# They may as well be ages or counts, so they get less of the level than text does.
_EMPHASIS_OF_NUMBERS = 0.5


def is_grouping(covariate: Covariate) -> bool:
    """Whether a covariate, on the user's rows, holds many labels or whole numbers that repeat."""
    if not covariate.is_omitted:
        return False
    values = covariate.values
    if covariate.gaps:
        values = values[covariate.gaps.values == 0]
    if (values % 1).any():
        return False
    sizes = np.unique(values, return_counts=True)[1]
    repeated = sizes[sizes > 1].sum()
    least_repeated = 1 if covariate.levels else _LEAST_SHARE_REPEATED * len(values)
    return bool(len(sizes) >= _FEWEST_GROUPS and repeated >= least_repeated)


def group_codes(covariate: Covariate) -> Array:
    return np.unique(covariate.values, return_inverse=True)[1]


def random_intercept(covariate: Covariate) -> Candidate:
    """Rows without a label are a group of their own, so that the repair loses none."""
    label = spelled(covariate.name, "native")
    if pd.Series(covariate.given).isna().any() or "missing" in (covariate.levels or ())[-1:]:
        label = f"addNA({label})"
    emphasis = 1.0 if covariate.levels else _EMPHASIS_OF_NUMBERS
    return Candidate(GROUPS, f"(1 | {label})", (covariate.name,), width=1, emphasis=emphasis)


def within_groups(outcomes: Outcomes, scoring: Scoring, codes: Array) -> Array:
    """Return each table's Moran's ratio over the pairs that share a group, as (1, tables)."""
    return np.nan_to_num(pair_ratios(scoring.residuals(outcomes), codes, _identity(codes)))


class GroupScore(NamedTuple):
    """The score test of a random intercept (Commenges and Jacqmin-Gadda 1997).

    `codes` numbers the groups of the model's rows. `law` is that of the observed fit.
    """

    candidate: Candidate
    codes: Array
    scoring: Scoring
    law: PairLaw

    @classmethod
    def of(
        cls, given: Covariate, pooled: Covariate, residuals_by: Callable[[Array], RowResiduals]
    ) -> Self:
        """The covariate comes on the user's rows, and on the model's."""
        codes = group_codes(given)
        residuals = residuals_by(codes)
        assert residuals.moments is not None
        sites = codes[residuals.rows]
        law = PairLaw.by_formula(residuals.moments, residuals.units, sites, _identity(codes))
        return cls(random_intercept(given), group_codes(pooled), residuals.scoring, law)

    def deviates(self, outcomes: Outcomes, rows: Array | None) -> Array:
        """Return a normal value for each table, whose outcomes are of these `rows`."""
        codes = self.codes if rows is None else self.codes[rows]
        return np.asarray(self.law.deviates(within_groups(outcomes, self.scoring, codes))[0])


def _identity(codes: Array) -> list[sparse.csr_array]:
    return [sparse.csr_array(sparse.identity(codes.max() + 1))]
