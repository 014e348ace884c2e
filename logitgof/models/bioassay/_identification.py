"""Whether the doses can tell a curve's floor and ceiling apart from its shape."""

import numpy as np
from scipy import special

from logitgof.core import InfeasibleTestError, InputError
from logitgof.distributions import ColumnSpace
from logitgof.inputs.frames import patterns
from logitgof.models.bioassay._data import Bioassay


def check_rates_can_be_estimated(data: Bioassay) -> None:
    rates = data.family.rates
    distinct = patterns(data.rows.design, *data.beside_the_design).max() + 1
    is_short = rates.estimated and distinct < ColumnSpace(data.rows.design).rank + rates.estimated
    if data.is_control.all() or (is_short and rates.estimated == rates.backgrounds == 1):
        raise InfeasibleTestError(
            "The doses are too few to estimate a background beside the other terms. Add a "
            "control group, drop a term, or give a known rate, as in background=0.05."
        )
    if is_short or not _are_rates_identified(data):
        raise InfeasibleTestError(
            f"The doses are too few to tell {rates.words} apart from the curve. Add doses at "
            "its ends, drop a term, or give a known rate, as in lapse=0.02 or background=0.05."
        )
    known, _ = rates.background_terms(data.floors)
    if not rates.backgrounds and data.counts[1, data.is_control & (known == 0)].any():
        raise InputError("background=0, but a control group has responses. Pass background=True.")


def _are_rates_identified(data: Bioassay) -> bool:
    """Whether, on some curve that the terms can make, each rate moves π in a way of its own."""
    rates = data.family.rates
    if rates.estimated == rates.backgrounds <= 1:
        return True
    is_dosed = ~data.is_control
    basis = ColumnSpace(data.rows.design * is_dosed[:, None]).basis
    eta = basis @ np.random.default_rng(0).normal(size=basis.shape[1])
    F = special.expit(2 * eta / np.abs(eta).max()) * is_dosed
    _, dummies = rates.background_terms(data.floors)
    of_rates = np.vstack([dummies * (1 - F), F])[: rates.estimated]
    slopes = np.column_stack([basis * (F * (1 - F))[:, None], of_rates.T])
    return bool(ColumnSpace(slopes).rank == slopes.shape[1])
