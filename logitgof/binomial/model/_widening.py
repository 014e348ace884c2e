"""Given probabilities as a model with an intercept and a slope to estimate."""

from dataclasses import replace

import numpy as np

from logitgof.binomial.model._data import GroupedBinomial
from logitgof.binomial.model._model import Model


def widened(data: GroupedBinomial, has_slope: bool) -> GroupedBinomial:
    """Without a slope of its own, logit p stays the offset."""
    eta = data.model.offset
    columns = {"Intercept": np.ones(len(eta))} | ({"logit_p": eta} if has_slope else {})
    design, offset = np.array(list(columns.values())).T, 0 * eta if has_slope else eta
    given = data.given and data.given._replace(data=widened(data.given.data, has_slope))
    return replace(
        data,
        model=Model(design, data.model.trials, offset, data.model.link),
        names=tuple(columns),
        start=np.array([0.0, 1.0][: len(columns)]),
        given=given,
    )
