"""The candidates for the link, whose columns depend on the fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.model._model import Model
from logitgof.core._types import Array
from logitgof.search._candidates import Candidate

# Past this, a logit says little, and its square would let one surprise rule a score.
_SURE = 4.0


class LinkTerm(NamedTuple):
    """`columns` gives (width, groups, tables) values."""

    candidate: Candidate
    columns: Callable[[Fits, slice], Array]


def link_terms(model: Model) -> list[LinkTerm]:
    terms = [
        LinkTerm(Candidate("link", "Stukel's two tails", (), 1.0, 2), _tails),
        LinkTerm(Candidate("link", "sum-of-squares direction", (), 0.5, 1), _middle),
    ]
    # With one covariate Pregibon's term is that covariate's square, which has a better name.
    if model.space.rank > 2:
        terms.append(LinkTerm(Candidate("link", "squared linear predictor", (), 2.5, 1), _square))
    return terms


def tamed_predictor(eta: Array) -> Array:
    if eta.min(initial=0) >= -_SURE and eta.max(initial=0) <= _SURE:
        return eta
    inside = np.clip(eta, -_SURE, _SURE)
    return np.asarray(inside + _SURE * np.tanh((eta - inside) / _SURE))


def _tails(fits: Fits, groups: slice) -> Array:
    eta = tamed_predictor(fits.eta[groups])
    return np.asarray(np.square([np.maximum(eta, 0.0), np.minimum(eta, 0.0)]))


def _middle(fits: Fits, groups: slice) -> Array:
    p, q = (part[groups] for part in fits.probabilities)
    return np.asarray((q - p) / fits.gain[groups])[None]


def _square(fits: Fits, groups: slice) -> Array:
    return np.asarray(np.square(tamed_predictor(fits.eta[groups])))[None]
