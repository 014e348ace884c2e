"""Whether a call asks for a background or a lapse."""

import numpy as np

from logitgof.core import InputError
from logitgof.models import FormulaCall, Request, Sample
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.data import GroupedBinomial
from logitgof.models.binomial.reading import read_formula, read_result
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._rates import Rates
from logitgof.models.bioassay._suspicion import DoseResponseModel


def read_bioassay(given: object, request: Request) -> Bioassay | None:
    """Return the data of a model with a background or a lapse, if the input asks for one."""
    if isinstance(given, Sample):
        return Bioassay.stored_as(given) if given.kind == Abbott.name else None
    if isinstance(given, Bioassay):
        return given.with_rates(given.family.rates.with_options(request.background, request.lapse))
    if (rates := rates_asked_for(given, request)) is None:
        return None
    argument = "background=" if rates.has_background or rates.lapse == 0 else "lapse="
    if isinstance(given, FormulaCall):
        if given.family in ("ordinal", "multinomial"):
            raise InputError(f"{argument} is for two outcomes, not for family={given.family!r}.")
        reserved = [*request.column_names, *([rates.column] if rates.column else [])]
        data = read_formula(given, reserved, takes=["controls"])
    elif isinstance(given, GroupedBinomial):
        data = given
    else:
        data = read_result(given, request.aggregate)
    if data.sampling or data.caveat or not data.names:
        raise InputError(
            f"{argument} needs a binomial regression. For clusters, pass it together with cluster= "
            "and a formula."
        )
    return Bioassay.of(data, rates, keeps_rows=request.is_sampled)


def rates_asked_for(given: object, request: Request) -> Rates | None:
    background, lapse = request.background, request.lapse
    if isinstance(given, FormulaCall):
        background = background if given.background is None else given.background
        lapse = lapse if given.lapse is None else given.lapse
    is_asked = _is_asked_for(background) or _is_asked_for(lapse)
    return Rates().with_options(background, lapse) if is_asked else None


def _is_asked_for(option: object) -> bool:
    return option is not None and not (isinstance(option, bool | np.bool_) and not option)


def binomial_model(data: GroupedBinomial, omitted: object) -> BinomialModel:
    """Return the plain model; for counts along one variable, one that also tries the rates."""
    terms = data.right_side.terms
    variables = {
        used or factor
        for term in terms
        for factor, used in zip(term.factors, term.variables, strict=True)
    }
    is_assay = len(variables) == 1 and not data.model.is_mostly_single_trials
    return (DoseResponseModel if is_assay else BinomialModel)(data, omitted)
