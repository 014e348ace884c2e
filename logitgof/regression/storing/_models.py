"""A fitted model as plain data. docs/methods/storing.md lists what it holds."""

from typing import cast

import numpy as np

from logitgof.core import DiagnosisCaution, InputError, Note, Topic, caution, topic_of
from logitgof.inputs.plain import LostCodeError, from_plain, to_plain
from logitgof.inputs.sources import Plain, plain_rows, rows_from
from logitgof.models import Model, Regression, Request, Sample, Sampling
from logitgof.regression.estimates import PooledFit
from logitgof.regression.reading import PENALTIES, ModelCopies, coded_alike, model_of

FORMAT = 6
MOVED = caution(
    "The model was stored by another release, whose estimates differ from these, which were "
    "fitted again to the stored rows."
)
# A refit has moved if it is so many standard errors away.
_LARGEST_MOVE = 0.01
# A smaller gap is rounding, even where the standard error is 0.
_ROUNDING = 1e-9


def plain_model(pooled_fit: PooledFit) -> Plain:
    estimates = pooled_fit.first.solution.limits()
    is_imputed = len(pooled_fit.fits) > 1
    return {
        "format": FORMAT,
        "copies": [plain_sample(fit.model.sample, is_imputed) for fit in pooled_fit.fits],
        "penalty": penalty.name if (penalty := pooled_fit.model_copies.penalty) else None,
        "remarks": list(map(str, pooled_fit.model_copies.remarks)),
        "verdict": list(map(str, pooled_fit.model_copies.verdict_notes())),
        "estimates": estimates.values,
        "errors": pooled_fit.first.covariance.wald(estimates).errors,
    }


def model_from(plain: Plain) -> PooledFit:
    check_format(plain)
    copies = coded_alike(cast(list[Regression], list(map(refitted, plain["copies"]))))
    pooled_fit = PooledFit(
        ModelCopies(
            copies, PENALTIES.get(plain["penalty"]), tuple(plain["remarks"]), plain["verdict"].copy
        )
    )
    if has_moved(pooled_fit.first.solution.limits().values, plain["estimates"], plain["errors"]):
        # The opener's function of the same name was tried, and is another one.
        if plain.get("lost_code"):
            raise LostCodeError(plain["lost_code"])
        pooled_fit.model_copies = pooled_fit.model_copies._replace(
            remarks=(*pooled_fit.model_copies.remarks, MOVED)
        )
    return pooled_fit


def check_format(plain: Plain) -> None:
    if plain["format"] > FORMAT:
        raise InputError("The model was stored by a later release of logitgof. Upgrade to open it.")


def has_moved(refit: object, stored: object, errors: object) -> bool:
    refit, stored, errors = (
        np.asarray(numbers, dtype=float) for numbers in (refit, stored, errors)
    )
    if refit.shape != stored.shape:
        return True
    gaps = np.abs(np.nan_to_num(refit) - np.nan_to_num(stored))
    return bool((gaps > _LARGEST_MOVE * errors + _ROUNDING).any())


def plain_sample(sample: Sample, is_copy: bool = False) -> Plain:
    notes = [
        [str(note), topic_of(note).name, isinstance(note, DiagnosisCaution)]
        for note in sample.notes
    ]
    sampling = sample.sampling._asdict() if sample.sampling else None
    fields = vars(sample) | {"rows": None, "notes": notes, "sampling": sampling}
    return cast(Plain, to_plain(fields)) | {"rows": plain_rows(sample.rows, is_copy)}


def refitted(plain: Plain) -> Model:
    """Make the model of a plain sample again."""
    fields = from_plain(plain | {"rows": None})
    notes = tuple(
        (DiagnosisCaution if is_doubt else Note)(text, Topic[topic])
        for text, topic, is_doubt in fields["notes"]
    )
    restored: Plain = {
        "rows": rows_from(plain["rows"]),
        "notes": notes,
        "sampling": Sampling(**fields["sampling"]) if fields["sampling"] else None,
    }
    return model_of(Sample(**fields | restored), Request(covariates=(), allows_clusters=True))
