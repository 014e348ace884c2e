"""From ``time=`` or ``coordinates=`` to models whose clusters are blocks of rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError
from logitgof.dependence import Blocks, Layout, Places, blocks_of, read_places
from logitgof.inputs.frames import first_rows
from logitgof.models import Model, Regression, Request
from logitgof.regression.reading._choosing import model_of


def in_blocks(model: Model, blocks: Blocks) -> Model:
    return model_of(model.data, Request(None, model.omitted, blocks, allows_clusters=True))


def blocks_for(models: Sequence[Model], request: Request) -> tuple[Blocks, Places]:
    """Return blocks that suit every imputed copy, and the rows' places."""
    first, *others = models
    places = read_places(first.given_rows, request.time, request.coordinates)
    for other in others:
        other_places = read_places(other.given_rows, request.time, request.coordinates)
        if not np.array_equal(other_places.values, places.values):
            raise InputError(
                f"The copies differ in {places.in_words}, but every row needs one {places.noun}. "
                "Drop the rows where that was imputed."
            )
    _check_design(first, places)
    layout = Layout(_keeping_sets_whole(first, places.values), None)
    residuals = [model.row_residuals(layout.sites) for model in models]
    return blocks_of(places, layout, residuals), places


def _check_design(model: Model, places: Places) -> None:
    argument = f"{places.argument}="
    if isinstance(model, Regression) and model.allowed_dispersion:
        raise InputError(
            f"With {argument} the robust errors allow for any dispersion: leave out dispersion=."
        )
    sampling = model.sampling
    if sampling is None:
        return
    if sampling.strata is not None:
        raise InputError(
            f"{argument} does not go with sampling_strata=: a survey's errors come of its design, "
            "whatever the dependence in the population."
        )
    if sampling.clusters is None:
        return
    codes = sampling.codes(len(places.values))
    if (places.values[first_rows(codes)][codes] != places.values).any():
        raise InputError(
            f"{argument} goes with clusters only if each has one {places.noun}. These allow for "
            f"any dependence within them already, so leave out {argument}; DependenceTest with "
            "groups= tests for it. If instead different clusters are alike, leave out the clusters."
        )


def _keeping_sets_whole(model: Model, places: Array) -> Array:
    """Move the members of a matched set to the middle of its span."""
    sets = model.sample.groups if isinstance(model, Regression) else None
    if sets is None:
        return places
    by_set = pd.DataFrame(places).groupby(sets)
    return np.asarray((by_set.transform("min") + by_set.transform("max")) / 2)
