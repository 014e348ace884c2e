"""The rows of a table of means or effects, as functions of the parameters."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import combinations, groupby, islice
from typing import Any, NamedTuple

import numpy as np

from logitgof.core import Array, InputError, quoted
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
    """The `second` value against the `first`; or a slope, at `first` or at each row's own."""

    variable: Variable
    first: Any
    second: Any = None

    @property
    def is_slope(self) -> bool:
        return self.second is None

    @property
    def label(self) -> str:
        shown = self.variable.shown
        if self.is_slope:
            unit = "per day" if self.variable.is_date else "per unit"
            return unit if self.first is None else f"{unit} at {shown(self.first)}"
        kind = " (numeric)" if self.variable.may_be_codes else ""
        return f"{shown(self.second)} vs {shown(self.first)}{kind}"


def contrasts_of(
    variable: Variable, given: Any, scale: str, pairwise: bool, is_one_of_all: bool
) -> list[Contrast]:
    if scale == "slope" and not (is_one_of_all and variable.is_binary):
        if variable.is_factor or pairwise:
            raise InputError(
                f"A slope needs a number, and has no pairs. For {quoted(variable.name)}, use "
                "scale='difference'."
            )
        values = [None] if given is None else variable.checked(given)
        return [Contrast(variable, value) for value in values]
    values = variable.usual_values(True) if given is None else variable.checked(given)
    if given is not None and len(values) < 2:
        raise InputError(f"A contrast needs two values of {quoted(variable.name)} or more.")
    if len(values) < 2:  # It was constant, so the data say nothing of any other value.
        values += values if variable.is_factor else variable.in_units(variable.numbers[:1] + 1)
    pairs = combinations(values, 2) if pairwise else ((values[0], other) for other in values[1:])
    return [Contrast(variable, *pair) for pair in pairs]


class _MeansUnder:
    """The mean probabilities under some settings, in the order of settings, groups and outcomes."""

    def __init__(self, question: Question, settings: Sequence[Setting]) -> None:
        self._rows, self._settings = question.copies[0], settings
        self._shape = len(settings), len(question.groups.labels), len(question.outcomes)
        self.copies: list[Linearised] = []
        is_at_limit = np.zeros(self._shape, dtype=bool)
        for rows in question.copies:
            found = [rows.averaged(rows.mean(one)) for one in rows.recoder.recoded(settings)]
            self.copies.append(Linearised.stacked([one.function for one in found]).flat())
            is_at_limit |= np.array([one.is_at_limit for one in found])[..., None]
        self.is_at_limit = is_at_limit.ravel()
        self._function, self._recoded = cache(self._function_of), cache(self._recoded_under)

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


def mean_estimands(question: Question, variable: Variable, values: Sequence[Any]) -> Estimands:
    """They are on the scale of log-odds."""
    means = _MeansUnder(question, [question.setting(variable, value) for value in values])
    if not question.linked_columns.can_move(variable.name, question.at, False):
        return Estimands([_unknown(one) for one in means.copies], are_probabilities=True)
    return Estimands(
        [log_odds(one) for one in means.copies],
        curved=lambda place: NonlinearEstimand(partial(_log_odds_at, means.function(place))),
        is_at_limit=means.is_at_limit,
        are_probabilities=True,
    )


def odds_ratio_estimands(
    question: Question, contrasts: Sequence[Contrast]
) -> tuple[Estimands, list[Sequence[object]]]:
    """Return their logarithms, and the outcomes that each contrast has a row for."""
    copies: list[list[Linearised]] = [[] for _ in question.copies]
    origins, outcomes = [], list[Sequence[object]]()
    runs = [list(own) for _, own in groupby(contrasts, lambda one: one.variable)]
    values = [list(dict.fromkeys(value for one in run for value in one[1:])) for run in runs]
    settings = [
        question.setting(run[0].variable, value)
        for run, own in zip(runs, values, strict=True)
        for value in own
    ]
    streams = [(rows, rows.recoder.recoded(settings)) for rows in question.copies]
    for run, own in zip(runs, values, strict=True):
        variable, pairs = run[0].variable, [(own.index(c.first), own.index(c.second)) for c in run]
        found = [rows.log_odds_ratios([*islice(rest, len(own))], pairs) for rows, rest in streams]
        can_move = question.linked_columns.can_move(variable.name, question.at, True)
        for parts, one in zip(copies, found, strict=True):
            parts.append(one.functions.flat() if can_move else _unknown(one.functions.flat()))
        origins.append(found[0].at_origin.flat())
        outcomes += [found[0].outcomes] * len(run)
    functions = [Linearised.joined(parts) for parts in copies]
    return Estimands(functions, at_origin=lambda: Linearised.joined(origins)), outcomes


def risk_estimands(
    question: Question, contrasts: Sequence[Contrast], is_ratio: bool
) -> tuple[Estimands, list[str]]:
    """Return differences or log ratios of means, and slopes; and notes on the slopes."""
    slopes = {row: _SlopeOf(question, one) for row, one in enumerate(contrasts) if one.is_slope}
    paired = [one for one in contrasts if not one.is_slope]
    pairs = _PairsOfMeans(question, paired, is_ratio) if paired else None
    size = len(question.groups.labels) * len(question.outcomes)
    is_slope = np.repeat([one.is_slope for one in contrasts], size)
    # The slopes are found first, and this puts every row back in its place.
    order = np.argsort(np.argsort(~is_slope, kind="stable"))
    parts: list[_SlopeOf | _PairsOfMeans] = [*slopes.values(), *([pairs] if pairs else [])]
    can_move = [
        question.linked_columns.can_move(c.variable.name, question.at, False) for c in contrasts
    ]
    copies = [
        _unknown(Linearised.joined(own).take(order), ~np.repeat(can_move, size))
        for own in zip(*(part.copies for part in parts), strict=True)
    ]

    def curved(place: int) -> NonlinearEstimand:
        if pairs and not is_slope[place]:
            return pairs.curved(order[place] - is_slope.sum())
        return slopes[place // size].curved(place % size)

    is_at_limit = np.concatenate([part.is_at_limit for part in parts])[order]
    means = pairs.as_means(~is_slope) if pairs else None
    notes = [one.note for one in slopes.values() if one.note]
    return Estimands(copies, curved=curved, is_at_limit=is_at_limit, means=means), notes


class _PairsOfMeans:
    """Differences or log ratios, in the order of contrasts, groups and outcomes."""

    def __init__(self, question: Question, contrasts: Sequence[Contrast], is_ratio: bool) -> None:
        needed = dict.fromkeys((one.variable, value) for one in contrasts for value in one[1:])
        self._means = means = _MeansUnder(question, [question.setting(*key) for key in needed])
        places = {key: means.places(setting) for setting, key in enumerate(needed)}
        self._first = np.concatenate([places[one.variable, one.first] for one in contrasts])
        self._second = np.concatenate([places[one.variable, one.second] for one in contrasts])
        self._is_ratio = is_ratio
        scaled = (_scaled(one, is_ratio) for one in means.copies)
        self.copies = [one.take(self._second).minus(one.take(self._first)) for one in scaled]
        self.is_at_limit = means.is_at_limit[self._first] | means.is_at_limit[self._second]

    def curved(self, place: int) -> NonlinearEstimand:
        """The means are equal where their log-odds are, which a search finds more easily."""
        first, second = self._first[place], self._second[place]
        pair = self._means.function(first), self._means.function(second)
        return NonlinearEstimand(
            partial(_contrast_at, partial(_mean_at, self._is_ratio), *pair),
            partial(_contrast_at, _log_odds_at, *pair),
            self._means.restrictions(first, second),
            self._is_ratio,
        )

    def as_means(self, is_paired: Array) -> Means:
        """`is_paired` marks these contrasts among a table's rows."""
        first, second = np.full((2, len(is_paired)), -1)
        first[is_paired], second[is_paired] = self._first, self._second
        return Means([log_odds(one) for one in self._means.copies], first, second, self._is_ratio)


class _SlopeOf:
    """One variable's mean slope, in the order of groups and outcomes."""

    def __init__(self, question: Question, contrast: Contrast) -> None:
        self._question, self._contrast = question, contrast
        self.copies: list[Linearised] = []
        is_at_limit = np.zeros(len(question.groups.labels), dtype=bool)
        for rows in question.copies:
            average, self.note = self._slope(rows)
            found = rows.averaged(average)
            is_step = rows.are_separated_along(average.parts[1][0], average.parts[0][0])
            if is_step.any():
                self.note = _SEPARATED_SLOPE.format(contrast.variable.name)
            is_step = np.repeat(is_step, len(question.outcomes))
            self.copies.append(_unknown(found.function.flat(), is_step))
            is_at_limit |= found.is_at_limit
        self.is_at_limit = np.repeat(is_at_limit, len(question.outcomes))

    def curved(self, place: int) -> NonlinearEstimand:
        rows, (group, outcome) = (
            self._question.copies[0],
            divmod(place, len(self._question.outcomes)),
        )
        average = self._slope(rows).average
        both = partial(_against_the_rest, rows.function(average, group), outcome)
        function, ((high, _), (low, _)) = partial(_mean_at, False, both), average.parts
        return NonlinearEstimand(
            function, function, rows.restrictions(low, high, group), is_logarithm=False
        )

    def _slope(self, rows: Standardiser) -> Slope:
        return slope_along(rows, self._contrast.variable, self._contrast.first, self._question.at)


def _unknown(functions: Linearised, where: Array | bool = True) -> Linearised:
    factors = np.where(where, np.nan, np.ones(len(functions.values)))
    return functions.through(factors * functions.values, factors)


def _scaled(means: Linearised, is_ratio: bool) -> Linearised:
    if not is_ratio:
        return means
    return means.through(np.log(means.values), np.where(means.values == 0, 0, 1 / means.values))


def _against_the_rest(averages: Function, outcome: int, solution: Solution) -> Linearised:
    return averages(solution).against_the_rest(outcome)


def _mean_at(is_logarithm: bool, both: Function, solution: Solution) -> Linearised:
    return _scaled(both(solution).take(0), is_logarithm)


def _log_odds_at(both: Function, solution: Solution) -> Linearised:
    return both(solution).log_ratio()


def _contrast_at(
    scale: Callable[[Function, Solution], Linearised],
    first: Function,
    second: Function,
    solution: Solution,
) -> Linearised:
    return scale(second, solution).minus(scale(first, solution))
