"""Whether a call asks for a background."""

from dataclasses import replace
from numbers import Real

import numpy as np

from logitgof.core import InputError, quoted
from logitgof.models import LINKS, FormulaCall, Request, Sample
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.reading import read_formula, read_result
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._model import BackgroundModel
from logitgof.models.bioassay._suspicion import DoseResponseModel


def read_background_model(given: object, request: Request) -> object:
    """Return a model with a background if the call asks for one, and else the input."""
    if isinstance(given, Sample) and given.kind == Abbott.name:
        options = given.options
        stored = Bioassay.from_sample(given, Abbott(LINKS[given.link], options["known"]))
        return BackgroundModel(
            replace(stored, log_ways=options["log_ways"], is_pooled=options["is_pooled"]),
            request.covariates,
        )
    if isinstance(given, Bioassay):
        request.refuse_sampling("a model with a background", "Leave one of them out.")
        family = Abbott(given.family.link, _known_rate(request.background))
        return BackgroundModel(replace(given, family=family), request.covariates)
    background = given.background if isinstance(given, FormulaCall) else None
    if background is None:
        background = request.background
    if background is None or (isinstance(background, bool | np.bool_) and not background):
        return given
    known = _known_rate(background)
    request.refuse_sampling("a model with a background", "Leave one of them out.")
    if isinstance(given, FormulaCall):
        if given.family in ("ordinal", "multinomial"):
            raise InputError(f"background= is for two outcomes, not for family={given.family!r}.")
        data = read_formula(given, (), takes=["controls"])
    elif isinstance(given, GroupedBinomial):
        data = given
    else:
        data = read_result(given, request.aggregate)
    if data.sampling or data.caveat or not data.names:
        raise InputError("background= needs a binomial regression of independent rows.")
    return BackgroundModel(Bioassay.of(data, known), request.covariates)


def _known_rate(background: object) -> float | None:
    if isinstance(background, bool | np.bool_):
        return None
    if not (isinstance(background, Real) and 0 <= float(background) < 1):
        raise InputError(
            "background must be True, to estimate it, or a known rate from 0 to below 1, not "
            f"{quoted(background)}."
        )
    return float(background)


def binomial_model(data: GroupedBinomial, omitted: object) -> BinomialModel:
    """Return the plain model; for counts along one variable, one that also tries a background."""
    terms = data.right_side.terms
    variables = {
        used or factor
        for term in terms
        for factor, used in zip(term.factors, term.variables, strict=True)
    }
    is_assay = len(variables) == 1 and not data.model.is_mostly_single_trials
    return (DoseResponseModel if is_assay else BinomialModel)(data, omitted)
