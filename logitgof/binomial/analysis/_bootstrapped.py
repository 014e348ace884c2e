"""The bootstrap method of any regression test, for the observed table and in studies."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from logitgof.binomial.analysis._analysis import Analysis, BlockMethod, statistic_of
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.nulls._bootstrap import Bootstrap
from logitgof.binomial.nulls._nested import Question, nested_pvalues
from logitgof.binomial.nulls._stand_in import StandIn, canonical, pooled
from logitgof.core._methods import Method, Reference, never
from logitgof.core._types import Array
from logitgof.resampling._budget import FEWEST_REPLICATES, bootstrap_reference

_STREAMS: "WeakKeyDictionary[Fits, dict[object, Bootstrap]]" = WeakKeyDictionary()


def _stand_in(analysis: Analysis) -> StandIn:
    emphasis = analysis.emphasis() if analysis.is_condensed() else None
    return canonical(analysis.fits, analysis.is_pooled, analysis.marks(), emphasis)


def _pools(analysis: Analysis) -> bool:
    return analysis.is_pooled and analysis.fits.model.distinct is not None


def _shared_stream(analysis: Analysis) -> Bootstrap:
    """Tests of one fit share their refits wherever they draw the same groups."""
    stand_in = _stand_in(analysis)
    assert stand_in.model.places is not None
    key = stand_in.model.places.tobytes(), stand_in.model.trials.tobytes()
    return _STREAMS.setdefault(analysis.fits, {}).setdefault(key, Bootstrap(stand_in))


def _reference(analysis: Analysis) -> Reference:
    draws, left_out = _shared_stream(analysis).draws(
        partial(statistic_of, analysis.again),
        analysis.replicate_count(),
        analysis.likeness(),
    )
    design = " of a condensed design" if analysis.is_condensed() else ""
    return bootstrap_reference(draws, float(analysis.statistic[0]), left_out, design)


def _obstacle(analysis: Analysis) -> str | None:
    if not analysis.is_past_budget():
        return None
    return f"{FEWEST_REPLICATES} refits of this model are past the budget. Use bootstrap()."


BOOTSTRAP: Method[Analysis] = Method("parametric bootstrap", _reference, _obstacle, quick=never)


def bootstrap_pvalues(analyses: Sequence[Analysis], wanted: Array, levels: Array) -> Array:
    """Return a row for each analysis of one block, sharing the inner refits; NaN if not wanted."""
    pvalues = np.full(wanted.shape, np.nan)
    by_groups: dict[bool, list[int]] = {}
    for row, analysis in enumerate(analyses):
        if wanted[row].any() and not analysis.is_condensed():
            by_groups.setdefault(_pools(analysis), []).append(row)
            continue
        for table in np.flatnonzero(wanted[row]):
            alone = analysis.again(analysis.fits.take(slice(table, table + 1)))
            question = _question(alone, alone.each(True))
            pvalues[row, table] = nested_pvalues(_stand_in(alone), [question], levels)[0, 0]
    for is_pooled, rows in by_groups.items():
        fits = analyses[rows[0]].fits
        questions = [_question(analyses[row], wanted[row]) for row in rows]
        stand_in = pooled(fits) if is_pooled else StandIn(fits.model, fits.eta)
        pvalues[rows] = np.where(wanted[rows], nested_pvalues(stand_in, questions, levels), np.nan)
    return pvalues


def _question(analysis: Analysis, wanted: Array) -> Question:
    measure = partial(statistic_of, analysis.again)
    return Question(measure, analysis.statistic, wanted, analysis.likeness())


def with_bootstrap_row(
    rows: Callable[[Fits], Array], analyse: Callable[[Fits], Analysis], levels: Array, fits: Fits
) -> Array:
    analysis = analyse(fits)
    return np.vstack([rows(fits), bootstrap_pvalues([analysis], analysis.admits[None], levels)])


def reported_pvalues(
    analysers: Sequence[Callable[[Fits], Analysis]],
    methods: Sequence[Mapping[str, BlockMethod[Any]]],
    levels: Array,
    fits: Fits,
) -> Array:
    """Return each analysis's p-values by ``"auto"``; NaN for a table that admits no test."""
    analyses = [analyse(fits) for analyse in analysers]
    pvalues = np.full((len(analyses), fits.y.shape[1]), np.nan)
    wanted = np.zeros(pvalues.shape, dtype=bool)
    for row, (analysis, known) in enumerate(zip(analyses, methods, strict=True)):
        for name in np.unique(analysis.choice[analysis.admits]) if analysis.admits.any() else ():
            chosen = analysis.admits & (analysis.choice == name)
            if name == "bootstrap":
                wanted[row] = chosen
            else:
                pvalues[row, chosen] = known[name].laws(analysis).sf(analysis.statistic)[chosen]
    return np.where(wanted, bootstrap_pvalues(analyses, wanted, levels), pvalues)
