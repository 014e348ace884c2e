"""The candidates for the link, whose columns depend on the fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from logitgof.core import Array
from logitgof.models import winsorised_predictor
from logitgof.models.binomial.data import BinomialGlm
from logitgof.models.binomial.fitting import Fits
from logitgof.verdict import WRONG_LINK, Candidate, Index

# The candidates' weights among those of their kind. docs/contributing.md says how to tune them.
_TAILS_WEIGHT = 1.0
_MIDDLE_WEIGHT = 0.5
_SQUARE_WEIGHT = 2.5


class LinkTerm(NamedTuple):
    """A candidate for the link, whose `columns` gives (width, groups, tables) values."""

    candidate: Candidate
    columns: Callable[[Fits, Index], Array]


def link_terms(model: BinomialGlm) -> list[LinkTerm]:
    terms = [
        LinkTerm(Candidate(WRONG_LINK, "Stukel's two tails", (), _TAILS_WEIGHT, 2), _tails),
        LinkTerm(Candidate(WRONG_LINK, "sum-of-squares direction", (), _MIDDLE_WEIGHT, 1), _middle),
    ]
    # With one covariate Pregibon's term is that covariate's square, which has a better name.
    if model.space.rank > 2:
        terms.append(
            LinkTerm(
                Candidate(WRONG_LINK, "squared linear predictor", (), _SQUARE_WEIGHT, 1), _square
            )
        )
    return terms


def _tails(fits: Fits, groups: Index) -> Array:
    eta = winsorised_predictor(fits.eta[groups])
    return np.asarray(np.square([np.maximum(eta, 0.0), np.minimum(eta, 0.0)]))


def _middle(fits: Fits, groups: Index) -> Array:
    """Return the column whose score is Σ (1 - 2π) e, that of the sum of squares."""
    p, q = (side[groups] for side in fits.probabilities)
    return np.asarray((q - p) / fits.gain[groups])[None]


def _square(fits: Fits, groups: Index) -> Array:
    return np.asarray(np.square(winsorised_predictor(fits.eta[groups])))[None]
