"""The rows of a table of means or effects, as functions of the parameters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from functools import cache, partial
from itertools import chain, combinations, groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_choice, check_real, quoted
from logitgof.inference import Linearised, Solution, log_odds
from logitgof.regression.effects._linked_columns import Setting
from logitgof.regression.effects._question import Question
from logitgof.regression.effects._recoding import Recoded
from logitgof.regression.effects._slopes import Slope, slope_along
from logitgof.regression.effects._standardising import Standardiser
from logitgof.regression.estimates import Estimands, Function, Means, NonlinearEstimand, Variable

_SEPARATED_SLOPE = (
    "Under separation the curve in {} may be a step, so its slope is NaN. Use scale='difference'."
)


class Contrast(NamedTuple):
    """The `second` value against the `first`; or a slope, at `first` or at each row's own.

    A `step` is the user's ``per=``, which leads from the first value to the second.
    """

    variable: Variable
    first: Any
    second: Any = None
    step: float | None = None

    @property
    def is_slope(self) -> bool:
        return self.second is None

    @property
    def label(self) -> str:
        shown = self.variable.shown
        if self.is_slope:
            unit = "per day" if self.variable.is_date else "per unit"
            return unit if self.first is None else f"{unit} at {shown(self.first)}"
        if self.step is not None:
            return f"{self.step_in_words} ({shown(self.second)} vs {shown(self.first)})"
        kind = " (numeric)" if self.variable.may_be_codes else ""
        return f"{shown(self.second)} vs {shown(self.first)}{kind}"

    @property
    def step_in_words(self) -> str:
        return f"per {self.step:.12g}{' days' if self.variable.is_date else ''}"


def read_steps(per: Any, variables: Sequence[Variable]) -> dict[str, float]:
    """Read ``per=``, whose keys must be among these `variables`."""
    if per is None:
        return {}
    if not isinstance(per, Mapping | pd.Series):
        raise InputError("per must be a dict, as in per={'age': 10}.")
    by_name = {variable.name: variable for variable in variables}
    steps = {}
    for name, step in dict(per).items():
        variable = by_name[check_choice(name, by_name, "key of per")]
        if variable.is_factor:
            raise InputError(f"per= needs a number, but {quoted(name)} has levels.")
        if variable.is_date and isinstance(step, timedelta):
            step = step / timedelta(days=1)
        steps[name] = check_real(step, f"per[{name!r}]")
        if not steps[name]:
            raise InputError(f"per[{name!r}] is 0, which is no step.")
    return steps


def contrasts_of(
    variable: Variable,
    asked: Any,
    scale: str,
    pairwise: bool,
    is_one_of_all: bool,
    step: float | None = None,
) -> list[Contrast]:
    if step is not None:
        if asked is not None or scale == "slope":
            raise InputError("per= does not go with values= or scale='slope': give one of them.")
        median = variable.median()
        return [Contrast(variable, median, variable.moved(median, step), step)]
    if scale == "slope" and not (is_one_of_all and variable.is_binary):
        if variable.is_factor or pairwise:
            raise InputError(
                f"A slope needs a number, and has no pairs. For {quoted(variable.name)}, use "
                "scale='difference'."
            )
        values = [None] if asked is None else variable.checked(asked)
        return [Contrast(variable, value) for value in values]
    values = variable.usual_values(True) if asked is None else variable.checked(asked)
    if asked is not None and len(values) < 2:
        raise InputError(f"A contrast needs two values of {quoted(variable.name)} or more.")
    if len(values) < 2:  # It was constant, so the data say nothing of any other value.
        if variable.is_factor:
            values = values * 2
        else:
            values += variable.in_units(variable.numbers[:1] + 1)
    pairs = combinations(values, 2) if pairwise else ((values[0], other) for other in values[1:])
    return [Contrast(variable, *pair) for pair in pairs]


class _MeansUnder:
    """The mean probabilities under some settings, in the order of settings, groups and outcomes."""

    def __init__(self, question: Question, settings: Sequence[Setting]) -> None:
        self._rows = question.copies[0]
        self._settings = settings
        self._shape = len(settings), len(question.groups.labels), len(question.outcomes)
        self.copies: list[Linearised] = []
        is_at_limit = np.zeros(self._shape, dtype=bool)
        for rows in question.copies:
            means = [
                rows.averaged(rows.mean(recoded)) for recoded in rows.recoder.recoded(settings)
            ]
            self.copies.append(Linearised.stacked([mean.function for mean in means]).flat())
            is_at_limit |= np.array([mean.is_at_limit for mean in means])[..., None]
        self.is_at_limit = is_at_limit.ravel()
        self._function = cache(self._function_of)
        self._recoded = cache(self._recoded_under)

    def places(self, setting: int) -> Array:
        size = self._shape[1] * self._shape[2]
        return np.arange(setting * size, (setting + 1) * size)

    def function(self, place: int) -> Function:
        """Return one mean, and its complement, at any parameters."""
        setting, group, outcome = map(int, np.unravel_index(place, self._shape))
        return partial(_against_the_rest, self._function(setting, group), outcome)

    def restrictions(self, first: int, second: int) -> Array:
        """Return the contrasts of the parameters that make two means equal in every row."""
        settings, (group, _), _ = np.unravel_index([first, second], self._shape)
        before, after = map(self._recoded, settings.tolist())
        return self._rows.restrictions(before, after, int(group))

    def _function_of(self, setting: int, group: int) -> Function:
        return self._rows.function(self._rows.mean(self._recoded(setting)), group)

    def _recoded_under(self, setting: int) -> Recoded:
        return next(iter(self._rows.recoder.recoded([self._settings[setting]])))


def mean_estimands(question: Question, settings: Sequence[Setting], can_move: bool) -> Estimands:
    """Return the log-odds of the mean probability under each of the `settings`."""
    means = _MeansUnder(question, settings)
    if not can_move:
        return Estimands([_unknown(copy) for copy in means.copies], are_probabilities=True)
    return Estimands(
        [log_odds(copy) for copy in means.copies],
        nonlinear=lambda place: NonlinearEstimand(partial(_log_odds_at, means.function(place))),
        is_at_limit=means.is_at_limit,
        are_probabilities=True,
    )


class _Pairs(NamedTuple):
    """One variable's distinct `values`, and each contrast as the `places` of two of them."""

    variable: Variable
    values: list[Any]
    places: list[tuple[int, int]]


def _pairs_by_variable(contrasts: Sequence[Contrast]) -> Iterator[_Pairs]:
    for variable, run in groupby(contrasts, lambda contrast: contrast.variable):
        pairs = [(contrast.first, contrast.second) for contrast in run]
        values = list(dict.fromkeys(chain(*pairs)))
        places = [(values.index(first), values.index(second)) for first, second in pairs]
        yield _Pairs(variable, values, places)


def odds_ratio_estimands(
    question: Question, contrasts: Sequence[Contrast]
) -> tuple[Estimands, list[Sequence[object]]]:
    """Return the log odds ratios, and the outcomes that each contrast has a row for."""
    by_variable = list(_pairs_by_variable(contrasts))
    settings = [
        question.setting(variable, value) for variable, values, _ in by_variable for value in values
    ]
    # Each copy codes all the settings in one stream, from which the variables take theirs in turn.
    streams = [(rows, rows.recoder.recoded(settings)) for rows in question.copies]
    functions_by_copy: list[list[Linearised]] = [[] for _ in question.copies]
    origins = []
    outcomes: list[Sequence[object]] = []
    for variable, values, places in by_variable:
        ratios_by_copy = [
            rows.log_odds_ratios(list(islice(stream, len(values))), places)
            for rows, stream in streams
        ]
        can_move = question.linked_columns.can_move(variable.name, question.at, is_odds_ratio=True)
        for functions, ratios in zip(functions_by_copy, ratios_by_copy, strict=True):
            flat = ratios.functions.flat()
            functions.append(flat if can_move else _unknown(flat))
        origins.append(ratios_by_copy[0].at_origin.flat())
        outcomes += [ratios_by_copy[0].outcomes] * len(places)
    copies = [Linearised.joined(functions) for functions in functions_by_copy]
    return Estimands(copies, at_origin=lambda: Linearised.joined(origins)), outcomes


def risk_estimands(
    question: Question, contrasts: Sequence[Contrast], is_ratio: bool
) -> tuple[Estimands, list[str]]:
    """Return differences or log ratios of means, and slopes; and notes on the slopes."""
    slopes = {
        row: _SlopeOf(question, contrast)
        for row, contrast in enumerate(contrasts)
        if contrast.is_slope
    }
    paired = [contrast for contrast in contrasts if not contrast.is_slope]
    pairs = _PairsOfMeans(question, paired, is_ratio) if paired else None
    rows_per_contrast = len(question.groups.labels) * len(question.outcomes)
    is_slope = np.repeat([contrast.is_slope for contrast in contrasts], rows_per_contrast)
    # The slopes are found first, and this puts every row back in its place.
    order = np.argsort(np.argsort(~is_slope, kind="stable"))
    blocks: list[_SlopeOf | _PairsOfMeans] = list(slopes.values())
    if pairs:
        blocks.append(pairs)
    can_move = [
        question.linked_columns.can_move(contrast.variable.name, question.at, is_odds_ratio=False)
        for contrast in contrasts
    ]
    copies = [
        _unknown(Linearised.joined(of_copy).take(order), ~np.repeat(can_move, rows_per_contrast))
        for of_copy in zip(*(block.copies for block in blocks), strict=True)
    ]

    def nonlinear(place: int) -> NonlinearEstimand:
        if pairs and not is_slope[place]:
            return pairs.nonlinear(order[place] - is_slope.sum())
        return slopes[place // rows_per_contrast].nonlinear(place % rows_per_contrast)

    is_at_limit = np.concatenate([block.is_at_limit for block in blocks])[order]
    means = pairs.as_means(~is_slope) if pairs else None
    notes = [slope.note for slope in slopes.values() if slope.note]
    return Estimands(copies, nonlinear=nonlinear, is_at_limit=is_at_limit, means=means), notes


class _PairsOfMeans:
    """Differences or log ratios, in the order of contrasts, groups and outcomes."""

    def __init__(self, question: Question, contrasts: Sequence[Contrast], is_ratio: bool) -> None:
        firsts = [(contrast.variable, contrast.first) for contrast in contrasts]
        seconds = [(contrast.variable, contrast.second) for contrast in contrasts]
        needed = dict.fromkeys(chain(*zip(firsts, seconds, strict=True)))
        self._means = means = _MeansUnder(question, [question.setting(*key) for key in needed])
        places = {key: means.places(setting) for setting, key in enumerate(needed)}
        self._first = np.concatenate([places[key] for key in firsts])
        self._second = np.concatenate([places[key] for key in seconds])
        self._is_ratio = is_ratio
        scaled = (_scaled(copy, is_ratio) for copy in means.copies)
        self.copies = [copy.take(self._second).minus(copy.take(self._first)) for copy in scaled]
        self.is_at_limit = means.is_at_limit[self._first] | means.is_at_limit[self._second]

    def nonlinear(self, place: int) -> NonlinearEstimand:
        """Return one contrast, at any parameters.

        No effect is tested by the difference in log-odds, whose 0 a search finds more easily.
        """
        first, second = self._first[place], self._second[place]
        pair = self._means.function(first), self._means.function(second)
        return NonlinearEstimand(
            partial(_contrast_at, partial(_mean_at, self._is_ratio), *pair),
            partial(_contrast_at, _log_odds_at, *pair),
            self._means.restrictions(first, second),
            self._is_ratio,
        )

    def as_means(self, is_paired: Array) -> Means:
        """Return the means behind these contrasts, which `is_paired` marks among a table's rows."""
        first, second = np.full((2, len(is_paired)), -1)
        first[is_paired], second[is_paired] = self._first, self._second
        return Means([log_odds(copy) for copy in self._means.copies], first, second, self._is_ratio)


class _SlopeOf:
    """One variable's mean slope, in the order of groups and outcomes."""

    def __init__(self, question: Question, contrast: Contrast) -> None:
        self._question = question
        self._contrast = contrast
        self.copies: list[Linearised] = []
        is_at_limit = np.zeros(len(question.groups.labels), dtype=bool)
        for rows in question.copies:
            average, self.note = self._slope(rows)
            slopes = rows.averaged(average)
            (high, _), (low, _) = average.parts
            is_step = rows.are_separated_along(low, high)
            if is_step.any():
                self.note = _SEPARATED_SLOPE.format(contrast.variable.name)
            is_step = np.repeat(is_step, len(question.outcomes))
            self.copies.append(_unknown(slopes.function.flat(), is_step))
            is_at_limit |= slopes.is_at_limit
        self.is_at_limit = np.repeat(is_at_limit, len(question.outcomes))

    def nonlinear(self, place: int) -> NonlinearEstimand:
        rows = self._question.copies[0]
        group, outcome = divmod(place, len(self._question.outcomes))
        average = self._slope(rows).average
        mean_and_complement = partial(_against_the_rest, rows.function(average, group), outcome)
        function = partial(_mean_at, False, mean_and_complement)
        (high, _), (low, _) = average.parts
        return NonlinearEstimand(
            function, function, rows.restrictions(low, high, group), is_logarithm=False
        )

    def _slope(self, rows: Standardiser) -> Slope:
        return slope_along(rows, self._contrast.variable, self._contrast.first, self._question.at)


def _unknown(functions: Linearised, where: Array | bool = True) -> Linearised:
    """Return the `functions` with NaN for the values and gradients that `where` marks."""
    factors = np.where(where, np.nan, np.ones(len(functions.values)))
    return functions.through(factors * functions.values, factors)


def _scaled(means: Linearised, is_ratio: bool) -> Linearised:
    if not is_ratio:
        return means
    return means.through(np.log(means.values), np.where(means.values == 0, 0, 1 / means.values))


def _against_the_rest(averages: Function, outcome: int, solution: Solution) -> Linearised:
    return averages(solution).against_the_rest(outcome)


def _mean_at(is_logarithm: bool, mean_and_complement: Function, solution: Solution) -> Linearised:
    return _scaled(mean_and_complement(solution).take(0), is_logarithm)


def _log_odds_at(mean_and_complement: Function, solution: Solution) -> Linearised:
    return mean_and_complement(solution).log_ratio()


def _contrast_at(
    scale: Callable[[Function, Solution], Linearised],
    first: Function,
    second: Function,
    solution: Solution,
) -> Linearised:
    return scale(second, solution).minus(scale(first, solution))
