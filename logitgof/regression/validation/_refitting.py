"""Fitting a model again to a part of its rows, search and all, and predicting every row."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError, TooFewClustersError
from logitgof.inference import Points
from logitgof.inputs.sources import Rows, coded_rows
from logitgof.models import Regression, Request, Sample
from logitgof.regression.estimates import Fit
from logitgof.regression.reading import Penalty, model_of
from logitgof.regression.report import Search, Stage
from logitgof.regression.validation._splitting import Part, sample_of


class Refitted(NamedTuple):
    """One part's (copies, outcomes, rows) probabilities, before and after any search.

    They are NaN where the part says nothing. `repairs` has each variable and kind that it chose.
    """

    initial_p: Array
    refined_p: Array
    is_separated: bool = False
    repairs: frozenset[tuple[str, str]] = frozenset()


class PartFitter(NamedTuple):
    """What refitting a part needs. With no fit in it, it is cheap to send to workers.

    `omitted` names ``covariates=``, and `memberships` gives each copy's matched sets.
    """

    samples: Sequence[Sample]
    penalty: Penalty | None
    omitted: list[str]
    search: Search | None
    memberships: Sequence[Array] | None

    def refitted(self, part: Part) -> Refitted:
        request = Request(covariates=self.omitted, allows_clusters=True)
        samples, can_search = [sample_of(sample, part) for sample in self.samples], True
        try:
            try:
                models = [cast(Regression, model_of(sample, request)) for sample in samples]
            except TooFewClustersError:  # The estimates need no clusters, though a verdict does.
                models = [cast(Regression, model_of(_unclustered(s), request)) for s in samples]
                can_search = False
            initial_p = self._predicted(models, is_refined=False)
        except (InfeasibleTestError, InputError):
            unknown = np.full((len(self.samples), *part.counts.shape), np.nan)
            return Refitted(unknown, unknown)
        stages = self._repaired_stages(models) if can_search else []
        final_models = stages[-1].models if stages else models
        refined_p = self._predicted(final_models, is_refined=True) if stages else initial_p
        refined_p = np.where(np.isnan(refined_p), initial_p, refined_p)
        is_separated = not self.penalty and any(model.solution.separation for model in final_models)
        return Refitted(initial_p, refined_p, is_separated, repairs_in(stages))

    def _repaired_stages(self, models: Sequence[Regression]) -> Sequence[Stage]:
        """Return the stage after each repair that the search makes of a part's models."""
        if not self.search:
            return []
        try:
            start = Stage.judged([model.testable() for model in models])
            stages = self.search.follow(start, False)[0]
        except InfeasibleTestError:  # A part that cannot be tested keeps its formula.
            return []
        return stages[1:]

    def _predicted(self, models: Sequence[Regression], is_refined: bool) -> Array:
        return np.array(
            [self._predicted_in_copy(model, copy, is_refined) for copy, model in enumerate(models)]
        )

    def _predicted_in_copy(self, model: Regression, copy: int, is_refined: bool) -> Array:
        """Return what a part's `model` predicts for every row of the whole sample."""
        sample = self.samples[copy]
        curves = model.curves("average")
        design, offset = sample.rows.design, sample.offset
        has_random_effects = sample.groups is not None and not curves.is_relative
        table = None
        if is_refined or has_random_effects or curves.reads_columns:
            variables = cast(pd.DataFrame, model.given_rows.source.variables())
            table = variables.iloc[sample.rows.positions]
        if is_refined:
            design, formula_offset = _coded(model.given_rows, table)
            offset = np.where(np.isneginf(formula_offset), formula_offset, offset)
        extras = self.memberships[copy] if self.memberships else curves.extras(table, len(offset))
        return Fit(model, self.penalty).probabilities(Points(design, offset, extras))


def _unclustered(sample: Sample) -> Sample:
    return replace(sample, sampling=sample.sampling and sample.sampling.without_clusters())


def repairs_in(stages: Iterable[Stage]) -> frozenset[tuple[str, str]]:
    """Return the variable and the kind of each repair."""
    repairs = (stage.repair for stage in stages if stage.repair)
    return frozenset(
        (":".join(sorted(repair.covariates)) or "(whole model)", repair.kind.name)
        for repair in repairs
    )


def _coded(rows: Rows, table: pd.DataFrame) -> tuple[Array, Array]:
    """Return the design and the offset of a table's rows.

    A row that a chosen term cannot code, such as a new level, gets NaN. Halving finds it.
    """
    with suppress(InputError):
        return coded_rows(rows, table)
    if len(table) == 1:
        return np.full((1, len(rows.names)), np.nan), np.zeros(1)
    middle = len(table) // 2
    designs, offsets = zip(_coded(rows, table[:middle]), _coded(rows, table[middle:]), strict=True)
    return np.vstack(designs), np.concatenate(offsets)
