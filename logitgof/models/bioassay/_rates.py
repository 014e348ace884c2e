"""Which of a curve's floor and ceiling are estimated, and which are known."""

from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, listed, quoted
from logitgof.inference import Covariance, Linearised
from logitgof.inputs.frames import column_named, to_floats, to_labels, widened
from logitgof.inputs.sources import Rows

# Each level costs a parameter, and a start in the search for the maximum.
MOST_LEVELS = 30


class Rates(NamedTuple):
    """The `background` and the `lapse` are known rates, or None to estimate them.

    With a `column`, each of its `levels` has a background of its own. If it has no levels, it
    holds each row's known background.
    """

    background: float | None = 0.0
    lapse: float | None = 0.0
    column: str | None = None
    levels: tuple[Any, ...] = ()

    def with_options(self, background: object, lapse: object) -> Self:
        """Apply a call's ``background=`` and ``lapse=``. None leaves a rate as it is."""
        rates = self
        if isinstance(background, str):
            rates = rates._replace(background=0.0, column=background.strip(), levels=())
        elif background is not None:
            known = _known_rate(background, "background", ", or the name of a column")
            rates = rates._replace(background=known, column=None, levels=())
        if lapse is not None:
            rates = rates._replace(lapse=_known_rate(lapse, "lapse", ""))
        _check_room(rates.background or 0.0, rates.lapse)
        return rates

    @property
    def backgrounds(self) -> int:
        """The number of backgrounds that are estimated. They are the first parameters."""
        return 0 if self.background is not None else max(len(self.levels), 1)

    @property
    def estimated(self) -> int:
        """The number of rates that are estimated. Any lapse follows the backgrounds."""
        return self.backgrounds + (self.lapse is None)

    @property
    def names(self) -> list[str]:
        """What to call each rate that is estimated."""
        names = [f"background of {quoted(level)}" for level in self.levels] or ["background"]
        return [*names[: self.backgrounds], "lapse"][: self.estimated]

    @property
    def has_background(self) -> bool:
        return self.background != 0 or self.column is not None

    @property
    def words(self) -> str:
        """What a heading says that the model has."""
        background = f"a background for each {self.column}" if self.levels else "a background"
        if self.lapse == 0:
            return background
        return f"{background} and a lapse" if self.has_background else "a lapse"

    def background_of(self, estimates: Array, floors: Array, rows: pd.Index) -> float | pd.Series:
        """Return one rate; or a Series with that of each level, or the known one of each row."""
        if self.levels:
            levels = pd.Index(self.levels, name=self.column)
            return pd.Series(estimates[: len(levels)], levels, name="background")
        if self.column:
            return pd.Series(floors, rows, name="background")
        return float(estimates[0]) if self.background is None else self.background

    def lapse_of(self, estimates: Array) -> float:
        return float(estimates[-1]) if self.lapse is None else self.lapse

    def in_words(self, estimates: Array, covariance: Covariance) -> list[str]:
        """Give each rate as a summary does. The `estimates` are the first parameters."""
        parts = []
        if self.column and not self.levels:
            parts.append(f"backgrounds from {self.column} (given)")
        elif self.background is not None and (self.background or self.lapse == 0):
            parts.append(f"background {self.background:.3g} (given)")
        units = np.eye(len(estimates), len(covariance.root))
        errors = covariance.wald(Linearised(estimates, units)).errors
        for name, rate, error in zip(self.names, estimates, errors, strict=True):
            parts.append(
                f"{name} {rate:.3g} ({f'standard error {error:.2g}' if rate else 'estimated'})"
            )
        return [*parts, f"lapse {self.lapse:.3g} (given)"] if self.lapse else parts

    def read_on(self, rows: Rows) -> tuple[Self, Array]:
        """Find what the `column` holds in the fitted rows, and return their `floors` too."""
        if self.column is None:
            return self, np.zeros(len(rows.positions))
        if (table := rows.source.table) is None:
            raise InputError(
                "background= names a column, but the model has no table. Fit it from a formula."
            )
        values = widened(column_named(table, self.column)).iloc[rows.positions]
        if values.isna().any():
            raise InputError(
                f"The background's column {quoted(self.column)} is missing in row "
                f"{quoted(values.index[values.isna()][0])}. Fill it in, or drop that row."
            )
        if _holds_rates(values, self.column):
            rates = self._replace(background=0.0, levels=())
        else:
            levels = to_labels(values).cat.remove_unused_categories().cat.categories
            if len(levels) > MOST_LEVELS:
                raise InputError(
                    f"{quoted(self.column)} has {len(levels)} labels, and each would get its own "
                    f"background; the limit is {MOST_LEVELS}. Known rates must be numbers below 1."
                )
            rates = self._replace(background=None, levels=tuple(levels))
        return rates, rates.floors(values)

    def floors(self, values: pd.Series) -> Array:
        """Turn the `column` into each row's place among the `levels`, or its known rate."""
        if not self.levels:
            rates = to_floats(values, str(self.column))
            if ((rates < 0) | (rates >= 1)).any():
                raise InputError(f"{quoted(self.column)} must hold rates from 0 to below 1.")
            _check_room(float(np.nanmax(rates, initial=0)), self.lapse)
            return rates
        places = pd.Index(self.levels).get_indexer(to_labels(values).astype(object))
        if len(unseen := values[(places < 0) & values.notna().to_numpy()]):
            raise InputError(
                f"{quoted(self.column)} has the new level {quoted(unseen.iloc[0])}, whose "
                f"background is unknown. The model has {listed(self.levels)}."
            )
        return np.where(places < 0, np.nan, places)

    def background_terms(self, floors: Array) -> tuple[Array, Array]:
        """Return the rows' known backgrounds, and a row of dummies for each estimated one."""
        if self.background is None:
            return 0 * floors, 1.0 * (floors == np.arange(self.backgrounds)[:, None])
        return floors + self.background, np.zeros((0, len(floors)))


def _known_rate(given: object, argument: str, other_forms: str) -> float | None:
    if isinstance(given, bool | np.bool_):
        return None if given else 0.0
    if not (isinstance(given, Real) and 0 <= float(given) < 1):
        raise InputError(
            f"{argument} must be True, to estimate it, or a known rate from 0 to below 1"
            f"{other_forms}, not {quoted(given)}."
        )
    return float(given)


def _check_room(background: float, lapse: float | None) -> None:
    if background + (lapse or 0.0) >= 1:
        raise InputError(
            f"A background of {background:g} and a lapse of {lapse:g} leave the curve no room to "
            "rise: their sum must be below 1."
        )


def _holds_rates(values: pd.Series, name: str) -> bool:
    """Numbers are labels only if they count from 0 or 1, as percentages seldom do."""
    if values.dtype.kind not in "iuf":
        return False
    distinct = np.unique(values)
    if distinct[0] >= 0 and distinct[-1] < 1:
        return True
    if distinct[0] in (0, 1) and (np.diff(distinct) == 1).all():
        return False
    raise InputError(
        f"{quoted(name)} has {listed(distinct.tolist(), 4)}. For known backgrounds give shares "
        "from 0 to below 1, not percentages. For labels, turn the column into text."
    )
