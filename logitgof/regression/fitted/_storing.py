"""A fitted model as plain data: stored format 5. docs/methods/fitted.md lists what it holds."""

from typing import cast

import numpy as np

from logitgof.core import Doubt, InputError, Note, Topic, caution, topic_of
from logitgof.inputs.sources import Plain, plain_rows, rows_from
from logitgof.models import Regression, Request, Sample, Sampling
from logitgof.regression.estimates import Pool
from logitgof.regression.reading import Held, coded_alike, model_of

FORMAT = 5
_MOVED = caution(
    "The model was stored by another release, whose estimates differ from these, which were "
    "fitted again to the stored rows."
)


def plain_model(pool: Pool) -> Plain:
    return {
        "format": FORMAT,
        "copies": [_plain_sample(fit.model.sample, len(pool.fits) > 1) for fit in pool.fits],
        "penalty": pool.held.penalty,
        "remarks": list(map(str, pool.held.remarks)),
        "verdict": pool.held.judge(),
        "estimates": pool.first.solution.limits().values,
        "errors": pool.first.covariance.wald(pool.first.solution.limits()).errors,
    }


def model_from(plain: Plain) -> Pool:
    if plain["format"] > FORMAT:
        raise InputError("The model was stored by a later release of logitgof. Upgrade to open it.")
    models = [
        model_of(_sample_from(one), Request(covariates=(), allows_clusters=True))
        for one in plain["copies"]
    ]
    copies = coded_alike(cast(list[Regression], models))
    pool = Pool(Held(copies, plain["penalty"], tuple(plain["remarks"]), plain["verdict"].copy))
    gaps = np.nan_to_num(pool.first.solution.limits().values) - np.nan_to_num(plain["estimates"])
    if (np.abs(gaps) > 0.01 * plain["errors"] + 1e-9).any():
        pool.held = pool.held._replace(remarks=(*pool.held.remarks, _MOVED))
    return pool


def _plain_sample(sample: Sample, is_copy: bool) -> Plain:
    notes = [(str(note), topic_of(note).name, isinstance(note, Doubt)) for note in sample.notes]
    own = {
        "rows": plain_rows(sample.rows, is_copy),
        "notes": notes,
        "sampling": sample.sampling and sample.sampling._asdict(),
    }
    return vars(sample) | own


def _sample_from(plain: Plain) -> Sample:
    notes = tuple(
        (Doubt if is_doubt else Note)(text, Topic[topic])
        for text, topic, is_doubt in plain["notes"]
    )
    own: Plain = {
        "rows": rows_from(plain["rows"]),
        "notes": notes,
        "sampling": plain["sampling"] and Sampling(**plain["sampling"]),
    }
    return Sample(**plain | own)
