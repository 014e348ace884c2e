"""The dose that gives a response, with Fieller's limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import (
    Array,
    InfeasibleTestError,
    InputError,
    UnavailableError,
    check_choice,
    check_level,
    listed,
    literal,
    quoted,
)
from logitgof.inputs.frames import is_labels, to_floats, unknown_name
from logitgof.inputs.sources import NewRows
from logitgof.models import LINKS, Model, Regression
from logitgof.regression._rewriting import with_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Doses are sought out to 2**40 times the range of those tested, and down to 2**-200 of the least.
_OUTWARD, _TOWARDS_ZERO = 2.0 ** np.arange(-4, 40, 0.5), 2.0 ** -np.arange(0.25, 200, 0.5)
_POINTS, _ROUNDS = 65, 3


class DoseCurve:
    """A model's linear predictor along its `dose`, with the other covariates held `at` values."""

    def __init__(self, given: Model, dose: str | None, at: Any) -> None:
        if not (isinstance(given, Regression) and hasattr(type(given), "background")):
            raise UnavailableError(
                f"There is no effective dose for {given.noun}. Use a binomial regression."
            )
        self.model = model = with_formula(given)
        table = model.rows.source.variables()
        assert table is not None
        used = [name for term in model.rows.terms for names in term.variables for name in names]
        table = table[list(dict.fromkeys(used))].iloc[model.given_rows.positions]
        self._at = _held(at)
        self.name = _dose_named(dose, table, self._at)
        if absent := [name for name in table if name != self.name and name not in self._at]:
            example = ", ".join(f"{name!r}: {quoted(table[name].iloc[0])}" for name in absent)
            raise InputError(
                f"The dose depends on {listed(absent)}. Give a value for each, as in "
                f"at={{{example}}}."
            )
        if unknown := [name for name in self._at if name not in model.rows.source.variables()]:  # type: ignore[operator]
            raise unknown_name(unknown[0], table.columns)
        self.tested = np.unique(to_floats(table[self.name], self.name))

    def rows(self, doses: Array) -> NewRows:
        return self.model.new_rows(pd.DataFrame({**self._at, self.name: doses}))

    def __call__(self, doses: Array) -> Array:
        """Return the predictor and its standard error, in two rows."""
        with np.errstate(all="ignore"):
            effect = self.model.effect(*self.rows(doses)[:2])
            return np.vstack([effect.values, effect.errors()])

    def scan(self) -> tuple[Array, Array]:
        """Return the curve on the doses tested, and as far beyond them as its terms have values."""
        tested = self.tested
        inside = np.union1d(
            np.linspace(tested[0], tested[-1], 4 * _POINTS), tested[:: math.ceil(len(tested) / 200)]
        )
        reach, least = np.ptp(tested) * _OUTWARD, tested[tested > 0].min(initial=np.inf)
        doses, values = [inside], [self(inside)]
        for more in tested[-1] + reach, tested[0] - reach, least * _TOWARDS_ZERO:
            with suppress(InputError):
                values.append(self(more))
                doses.append(more)
        grid, first = np.unique(np.concatenate(doses), return_index=True)
        found = np.hstack(values)[:, first]
        is_known = np.isfinite(found).all(axis=0)
        return grid[is_known], found[:, is_known]

    def root(self, gap: Callable[[Array], Array], low: float, high: float) -> float:
        """Find where a function of the curve changes its sign, on finer and finer grids."""
        for _ in range(_ROUNDS):
            grid = np.linspace(low, high, _POINTS)
            gaps = gap(self(grid))
            place = int(np.argmax((gaps[1:] > 0) != (gaps[0] > 0)))
            low, high = grid[place : place + 2]
        return float(low + (high - low) * gaps[place] / (gaps[place] - gaps[place + 1]))


def effective_doses(
    model: Model, response: float | Sequence[float], level: float, dose: str | None, at: Any
) -> tuple[pd.DataFrame, list[str]]:
    curve = DoseCurve(model, dose, at)
    responses = [check_level(one, "response") for one in np.ravel(response).tolist()]
    grid, values = curve.scan()
    if len(grid) < _POINTS:
        raise InfeasibleTestError(
            " ".join(["The data do not determine the curve.", *model.doubts()])
        )
    z = float(special.stdtrit(min(curve.model.inference_df, 1e15), (1 + level) / 2))
    targets = LINKS[curve.model.link].quantile(np.array(responses))
    rows = [_dose_and_limits(curve, grid, values, target, z) for target in targets]
    table = pd.DataFrame(rows, pd.Index(responses, name="response"), ["dose", "low", "high"])
    low, high = curve.tested[[0, -1]]
    low = curve.tested[1] if low < grid[0] else low  # A control group says nothing of the curve.
    notes = []
    if len(never := table.index[table.dose.isna()]):
        notes.append(f"The fitted curve never reaches {listed(never)}.")
    if len(outside := table.index[(table.dose < low) | (table.dose > high)]):
        notes.append(
            f"The dose for {listed(outside)} lies outside those tested, {low:.4g} to {high:.4g}, "
            "so it rests on the model's shape alone."
        )
    return table, notes


def _dose_and_limits(
    curve: DoseCurve, grid: Array, values: Array, target: float, z: float
) -> list[float]:
    eta, errors = values
    crossings = np.flatnonzero(np.diff(eta > target))
    if not len(crossings):
        return [math.nan] * 3
    beyond = np.maximum(curve.tested[0] - grid[crossings + 1], grid[crossings] - curve.tested[-1])
    if np.count_nonzero(beyond < 0) > 1:
        raise InfeasibleTestError(
            f"The fitted curve rises and falls, and gives this response at several doses: near "
            f"{', '.join(f'{one:.3g}' for one in grid[crossings[beyond < 0]])}. Use a monotone "
            "term."
        )
    place = int(crossings[np.argmin(beyond)])
    dose = curve.root(lambda at: at[0] - target, grid[place], grid[place + 1])
    # The limits are the outermost doses whose band holds the target, while the curve keeps its way.
    turns = np.flatnonzero(np.diff(eta) * (eta[place + 1] - eta[place]) < -1e-12)
    first = turns[turns < place].max(initial=-1) + 1
    last = turns[turns > place].min(initial=len(grid) - 1)
    is_held = np.abs(eta - target) <= z * errors
    limits = []
    for side, stretch in (-1, np.arange(first, place + 1)), (1, np.arange(last, place, -1)):
        held = np.flatnonzero(is_held[stretch])
        if len(held) and held[0] == 0:
            # Under a logarithm the doses end at 0.
            limits.append(0.0 if side < 0 and grid[0] >= 0 else side * math.inf)
            continue
        inner, outer = (
            (grid[stretch[held[0]]], grid[stretch[held[0] - 1]])
            if len(held)
            else (dose, grid[stretch[-1]])
        )
        limits.append(curve.root(lambda at: np.abs(at[0] - target) - z * at[1], inner, outer))
    return [dose, *limits]


def _held(at: Any) -> dict[str, object]:
    if isinstance(at, pd.DataFrame) and len(at) == 1:
        at = at.astype(object).iloc[0]
    if at is not None and not (
        isinstance(at, Mapping | pd.Series) and all(np.ndim(v) == 0 for v in dict(at).values())
    ):
        raise InputError("at must hold one value for each other covariate, as in at={'sex': 'F'}.")
    return {} if at is None else dict(at)


def _dose_named(dose: str | None, table: pd.DataFrame, at: Mapping[str, object]) -> str:
    numeric = [
        name
        for name in table
        if name not in at and not is_labels(table[name]) and table[name].dtype.kind in "iuf"
    ]
    if dose is not None:
        return check_choice(dose, [name for name in table if name not in at], "dose")
    if len(numeric) > 1:
        numeric = [name for name in numeric if table[name].nunique() > 2] or numeric
    if len(numeric) != 1:
        raise InputError(
            "Say which variable is the dose, with dose=. The model has "
            f"{listed(table.columns) or 'none'}."
        )
    return str(numeric[0])


def mark_doses(ax: "Axes", model: Model, response: float | Sequence[float], level: float) -> None:
    """Draw each dose and its limits on `plot_fit`, at the height of the curve."""
    if not isinstance(model, Regression) or model.dose_column is None:
        raise UnavailableError(
            "Doses are drawn only for a model of the dose alone. Use effective_dose(at=)."
        )
    curve = DoseCurve(model, None, None)
    table, _ = effective_doses(model, response, level, None, None)
    column = (
        curve.model.rows.names.index(name)
        if (name := model.rows.names[model.dose_column]) in curve.model.rows.names
        else model.dose_column
    )
    bottom, edges = ax.get_ylim()[0], ax.get_xlim()
    for share, (dose, low, high) in table.dropna().iterrows():
        is_endless = np.array([False, low in (0, -math.inf), high == math.inf])
        rows = curve.rows(np.where(is_endless, dose, [dose, low, high]))
        x = np.where(is_endless, [0, *edges], rows.design[:, column])
        height = curve.model.effect(*rows[:2]).probabilities[0, 0]
        ax.plot([x[0], x[0]], [bottom, height], ":", color="C3", lw=1)
        ax.plot(x[1:], [height, height], "|-", color="C3")
        text = f"ED{100 * share:g} = {dose:.4g}\n({low:.4g} to {high:.4g})"
        text += "" if name == curve.name else literal(f"\nin units of {curve.name}")
        ax.annotate(
            text,
            (x[0], height),
            (6, -6),
            textcoords="offset points",
            va="top",
            color="C3",
            size="small",
        )
    ax.set_ylim(bottom=bottom)
