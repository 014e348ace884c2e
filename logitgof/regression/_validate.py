"""How a model will do on new rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from logitgof.core import (
    Seed,
    Simulation,
    check_choice,
    check_whole,
    counted,
    passes_options_to,
    refuse_keywords,
    table_notes,
)
from logitgof.regression._functions import fit
from logitgof.regression.estimates import TERMS_WERE_CHOSEN, PooledFit
from logitgof.regression.paper import MethodsText
from logitgof.regression.reading import read_call
from logitgof.regression.report import Refinement
from logitgof.regression.validation import USUAL_FOLDS, Validation, Validator, repairs_in

_GLOOMY = (
    "A resample repeats rows, so the search finds more faults in it than in the data, and the "
    "bootstrap errs on the gloomy side. Prefer method='cv'."
)
_UNREPEATED = (
    "The search that chose these terms is not repeated here, so the figures are still optimistic. "
    "To repeat it, validate what refine() returned."
)


@passes_options_to(fit)
def validate(
    model_result: Any,
    data: Any = None,
    *,
    method: str = "cv",
    folds: Any = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Validation:
    """Estimate a model's AUC, Brier score, log loss and calibration slope on new rows.

    Given a `Refinement`, it repeats the whole search on each training part. A cluster, a matched
    set or a random effect's group stays whole, and is predicted as a new one.

    Parameters
    ----------
    model_result, data
        As in `goodness_of_fit`; or a `Refinement`.
    method : {"cv", "bootstrap"}
        Stratified cross-validation; or Harrell's bootstrap of the optimism, as in R's
        ``rms::validate``.
    folds : int, str or array, optional
        Their number: by default 10, or one for each of fewer clusters. A column's name, or a label
        for each row, leaves out each centre in turn.
    n_resamples : int, optional
        How often the folds are drawn: by default up to ten times, by the work of a fit. For the
        bootstrap it counts the resamples: by default 200, or 50 of a search.
    rng : int or numpy.random.Generator
    n_jobs : int, optional
        The workers, through joblib; -1 for all cores. The result is the same for any number.
    progress : bool, optional
        By default a bar shows on long runs in a terminal or notebook.
    **options
        As in `fit`. A refinement takes only ``penalty=``.

    Returns
    -------
    Validation

    Examples
    --------
    >>> from logitgof import datasets, validate
    >>> checked = validate("cases / subjects ~ age + alcohol", datasets.load("esophageal_cancer"))
    >>> checked.to_frame().loc["auc", ["apparent", "estimate"]].round(2).tolist()
    [0.84, 0.83]
    """
    is_cv = check_choice(method, ["cv", "bootstrap"], "method") == "cv"
    has_centres = isinstance(folds, str) or np.ndim(folds) > 0
    if has_centres:
        refuse_keywords("Leaving out each centre", {"n_resamples": n_resamples})
    is_chosen = has_centres or (folds is not None and check_whole(folds, "folds", 2) != USUAL_FOLDS)
    if is_chosen and not is_cv:
        refuse_keywords("The bootstrap", {"folds": folds})
    if isinstance(model_result, Refinement):
        final = model_result._model_copies.with_penalty(options.pop("penalty", None))
        refuse_keywords("validate of a refinement", {"data": data, **options})
        stages = model_result._stages
        validator = Validator(final._replace(models=stages[0].models), final, model_result._search)
        notes = [] if is_cv else [_GLOOMY]
        methods = model_result._methods()
        if penalty := final.penalty:
            methods.add(f"It was then fitted by {penalty.words} {methods.cite(penalty.source)}.")
    else:
        stages = []
        final = read_call("validate", model_result, data, **options)
        validator = Validator(final, final, None)
        notes = [_UNREPEATED] if validator.models[0].rows.source.is_chosen else []
        methods = MethodsText().add_model(final)
    if has_centres:
        centres = validator.splitter.by_centre(validator.models[0], folds)
        results = [validator.across_centres(centres, Simulation.checked(1, rng, n_jobs, progress))]
        how = (
            f"cross-validation that left out each of the {len(centres.labels)} centres of "
            f"{centres.name}"
        )
    else:
        folds = folds or validator.splitter.default_folds()
        count = validator.default_resamples(method, folds) if n_resamples is None else n_resamples
        simulation = Simulation.checked(count, rng, n_jobs, progress)
        if is_cv:
            results = list(validator.cross_validated(folds, simulation))
            how = f"{folds}-fold cross-validation" + (f", drawn {count} times" if count > 1 else "")
        else:
            results = list(validator.bootstrapped(simulation))
            how = f"Harrell's bootstrap, with {counted(count, 'resample')}"
    if stages:
        how += ", repeating the search in each part"
    source = methods.cite("Stone 1974" if is_cv else "Harrell, Lee and Mark 1996")
    methods.add(
        f"Its AUC, Brier score, log loss and calibration slope on new data were estimated by {how} "
        f"{source}."
    )
    if (unit := validator.splitter.noun) != "row":
        methods.add(f"Each {unit} was kept whole.")
    if _UNREPEATED in notes:
        methods.add("The choice of the terms was not repeated in the validation.")
    pooled_fit = PooledFit(final)
    heading = f"{pooled_fit.model.data.description}: {how}."
    # The choice of the terms is either repeated here, or has a note of its own.
    model_notes = [note for note in pooled_fit.model_notes() if note != TERMS_WERE_CHOSEN]
    return Validation(
        validator,
        results,
        heading,
        repairs_in(stages),
        table_notes(model_notes, notes),
        str(methods),
    )
