"""Maximum likelihood, and what is computed from fitted tables. Private."""

from logitgof.models.binomial.fitting._bins import Bins, bin_labels
from logitgof.models.binomial.fitting._fits import Fits
from logitgof.models.binomial.fitting._newton import (
    coordinates_and_maybe_separated,
    fitted_coordinates,
    loss,
    maximise,
)
from logitgof.models.binomial.fitting._observed import ObservedFit, TangentFit, refit, rough_start
from logitgof.models.binomial.fitting._quick_refit import quick_refit, weighted_refit
from logitgof.models.binomial.fitting._scores import Scores, tail_slopes
from logitgof.models.binomial.fitting._separation import fit_tables, fits_at, split_in_chunks
from logitgof.models.binomial.fitting._terms import (
    Terms,
    deviance,
    deviance_residuals,
    deviance_terms,
    pearson,
    pearson_terms,
)

__all__ = [
    "Bins",
    "Fits",
    "ObservedFit",
    "Scores",
    "TangentFit",
    "Terms",
    "bin_labels",
    "coordinates_and_maybe_separated",
    "deviance",
    "deviance_residuals",
    "deviance_terms",
    "fit_tables",
    "fits_at",
    "fitted_coordinates",
    "loss",
    "maximise",
    "pearson",
    "pearson_terms",
    "quick_refit",
    "refit",
    "rough_start",
    "split_in_chunks",
    "tail_slopes",
    "weighted_refit",
]
