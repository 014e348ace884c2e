"""The fit as a statsmodels GLM."""

from typing import Any

import numpy as np
import pandas as pd

from logitgof.binomial.fitting._observed import ObservedFit
from logitgof.binomial.fitting._williams import williams_rho, williams_weights
from logitgof.core._checks import check_choice
from logitgof.core._errors import InfeasibleTestError
from logitgof.sources._formula import FormulaSource
from logitgof.sources._statsmodels import ORIGIN

_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchit": "Cauchy",
}


def to_glm(fit: ObservedFit, dispersion: str | None) -> Any:
    """The plain fit is on the user's rows; one with a dispersion is on the groups that show it."""
    # Imported here, as statsmodels takes longer to load than most tests take to run.
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    from logitgof.binomial.fitting._predicting import FormulaResults

    assert fit.data.given is not None
    data, options, weights = fit.data, dict[str, Any](), dict[str, Any]()
    if dispersion is None:
        data, copies, _ = fit.data.given
        weights = {} if (copies == 1).all() else {"freq_weights": copies}
    elif check_choice(dispersion, ["pearson", "williams"], "dispersion") and fit.df == 0:
        raise InfeasibleTestError(
            "The model leaves no degrees of freedom to estimate a dispersion."
        )
    elif dispersion == "pearson":
        # Not scale="X2", which statsmodels gets wrong for a response with two columns.
        options = {"scale": fit.dispersion, "use_t": True}
    else:
        rho = williams_rho(fit.fits)
        weights = {"var_weights": williams_weights(data.model.trials, rho)}
    model = data.model
    counts = {"successes": data.successes, "failures": model.trials - data.successes}
    response = pd.DataFrame(counts, data.rows)
    glm = GLM(
        response.successes if model.is_single_trials else response,
        pd.DataFrame(model.design.copy(), data.rows, list(data.names)),
        families.Binomial(getattr(families.links, _LINKS[model.link.name])()),
        offset=np.array(model.offset) if model.has_offset else None,
        **weights,
    )
    data.source.lend_formula(glm)
    result = glm.fit(fit.coefficients() if fit.kept.all() else None, tol=1e-10, **options)
    inner = result._results
    setattr(inner, ORIGIN, (data.source, data.positions))
    if isinstance(data.source, FormulaSource):
        inner.__class__ = FormulaResults
    if dispersion == "williams":
        inner.rho = rho
    return result
