"""Fitting a model again to a part of its rows, search and all, and predicting every row."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError
from logitgof.inference import Points
from logitgof.inputs.sources import Rows, coded_rows
from logitgof.models import Regression, Request, Sample
from logitgof.regression.estimates import Fit
from logitgof.regression.reading import model_of
from logitgof.regression.report import Search, Stage
from logitgof.regression.validation._splitting import Part, sample_of


class Refitted(NamedTuple):
    """One part's (copies, outcomes, rows) probabilities, under the `given` and the `last` model.

    They are NaN where the part says nothing. `repairs` has each kind and variable that it chose.
    """

    given: Array
    last: Array
    is_separated: bool = False
    repairs: frozenset[tuple[str, str]] = frozenset()


class PartFitter(NamedTuple):
    """It holds no fit, so it is cheap to send to workers. `omitted` names ``covariates=``."""

    samples: Sequence[Sample]
    penalty: str | None
    omitted: list[str]
    search: Search | None
    memberships: Sequence[Array] | None

    def refitted(self, part: Part) -> Refitted:
        request = Request(covariates=self.omitted, allows_clusters=True)
        try:
            models = [
                cast(Regression, model_of(sample_of(one, part), request)) for one in self.samples
            ]
            given = self._predicted(models, False)
        except (InfeasibleTestError, InputError):
            nothing = np.full((len(self.samples), *part.counts.shape), np.nan)
            return Refitted(nothing, nothing)
        stages = []
        if self.search:
            with suppress(InfeasibleTestError):  # A part that cannot be tested keeps its formula.
                stages = self.search.follow(
                    Stage.judged([one.testable() for one in models]), False
                )[0][1:]
        last = self._predicted(stages[-1].models, True) if stages else given
        is_separated = not self.penalty and any(
            one.solution.separation for one in (stages[-1].models if stages else models)
        )
        return Refitted(
            given, np.where(np.isnan(last), given, last), is_separated, repairs_in(stages)
        )

    def _predicted(self, models: Sequence[Regression], is_refined: bool) -> Array:
        return np.array([self._one(model, place, is_refined) for place, model in enumerate(models)])

    def _one(self, model: Regression, place: int, is_refined: bool) -> Array:
        sample, curves = self.samples[place], model.curves("average")
        design, offset = sample.rows.design, sample.offset
        table = (
            cast(pd.DataFrame, model.given_rows.source.variables()).iloc[sample.rows.positions]
            if is_refined or (sample.groups is not None and not curves.is_relative)
            else None
        )
        if table is not None and is_refined:
            design, own = _coded(model.given_rows, table)
            offset = np.where(np.isneginf(own), own, offset)
        extras = self.memberships[place] if self.memberships else curves.extras(table, len(offset))
        return Fit(model, self.penalty).probabilities(Points(design, offset, extras))


def repairs_in(stages: Iterable[Stage]) -> frozenset[tuple[str, str]]:
    repairs = (stage.repair for stage in stages if stage.repair)
    return frozenset(
        (":".join(sorted(one.covariates)) or "(whole model)", one.kind.name) for one in repairs
    )


def _coded(rows: Rows, table: pd.DataFrame) -> tuple[Array, Array]:
    """A row that a chosen term cannot code, such as a new level, gets NaN. Halving finds it."""
    with suppress(InputError):
        return coded_rows(rows, table)
    if len(table) == 1:
        return np.full((1, len(rows.names)), np.nan), np.zeros(1)
    halves = [_coded(rows, half) for half in (table[: len(table) // 2], table[len(table) // 2 :])]
    return np.vstack([design for design, _ in halves]), np.concatenate(
        [offset for _, offset in halves]
    )
