"""The size and power of the deviance test, for a planned design."""

from functools import partial

import pandas as pd
from numpy.typing import ArrayLike

from logitgof.binomial.analysis._analysis import block_methods, method_pvalues
from logitgof.binomial.hypotheses._deviance import METHODS, UNGROUPED, DevianceAnalysis
from logitgof.binomial.nulls._study import Study
from logitgof.binomial.reading._from_arrays import read_probabilities, read_study_model
from logitgof.core._errors import InfeasibleTestError
from logitgof.core._simulation import Simulation
from logitgof.core._types import Seed
from logitgof.resampling._rates import LEVELS, Levels


def rejection_rates(
    design: ArrayLike,
    trials: ArrayLike,
    probabilities: ArrayLike,
    *,
    link: str = "logit",
    offset: ArrayLike | None = None,
    alpha: Levels = LEVELS,
    n_resamples: int = 2000,
    null_probabilities: ArrayLike | None = None,
    standard_errors: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return how often each method of the deviance test rejects, for a planned design.

    Parameters
    ----------
    design : array (N, p)
        The design matrix of the model to fit, intercept included.
    trials : int or array (N,)
    probabilities : array (N,)
        The true probabilities. If they follow the model the rates are sizes, else powers.
    alpha : float or sequence of float
    null_probabilities : array (N,), optional
        Reject at critical values simulated from these instead of the nominal ones, which
        compares the methods' power at equal size.
    standard_errors : bool
        Give the columns twice, under ``"rate"`` and ``"standard_error"``. With
        `null_probabilities` the errors leave out that of the critical values.
    link, offset, n_resamples, rng, n_jobs, progress
        As in `DevianceTest.from_arrays` and `DevianceTest.simulate`.

    Returns
    -------
    DataFrame
        A row for ``"chi2"``, ``"bartlett"`` and ``"conditional"``, and a column for each level.
        The last row takes χ² for the rare tables where the conditional method fails.
        A table on which a method has no p-value counts as not rejected.

    Examples
    --------
    >>> import numpy as np
    >>> from logitgof import rejection_rates
    >>> dose = np.linspace(0.2, 0.55, 8)
    >>> design = np.column_stack([np.ones(8), dose])
    >>> truth = 1 / (1 + np.exp(8 * dose - 3))
    >>> rejection_rates(design, 5, truth, alpha=0.05, n_resamples=20_000, rng=1).round(2)
    alpha        0.05
    method
    chi2         0.10
    bartlett     0.04
    conditional  0.05
    """
    simulation = Simulation.checked(n_resamples, rng, n_jobs, progress)
    model, rows = read_study_model(design, trials, link, offset)
    truth = read_probabilities(probabilities, "probabilities", rows)
    null = None
    if null_probabilities is not None:
        null = read_probabilities(null_probabilities, "null_probabilities", rows)
    if model.df == 0:
        raise InfeasibleTestError("The design is saturated: it leaves no degrees of freedom.")
    if (model.trials == 1).all():
        raise InfeasibleTestError(UNGROUPED)
    methods = block_methods(METHODS)
    pvalues = partial(method_pvalues, DevianceAnalysis, methods)
    study = Study(model, tuple(methods), pvalues, simulation)
    return study.rates(truth, alpha, null, standard_errors)
