"""A model that statsmodels fitted."""

import copy
import re
import warnings
from collections import ChainMap, Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType, SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy

from logitgof.core import Array, InputError, reaches_workers
from logitgof.inputs.formulas import Design, TermColumns, caller_scope, parse_expression
from logitgof.inputs.frames import as_frame, is_labels, names_in
from logitgof.inputs.plain import scope_from, smallest_stored_scope, words_in
from logitgof.inputs.sources._source import (
    Dialect,
    Rewritten,
    Source,
    check_same_rows,
    is_same_design,
)

# The attribute in which a fit from `to_statsmodels` keeps its source and its rows' positions.
ORIGIN = "_logitgof_origin"
# So many rows, evenly spread, are coded again to show that the user's table is as it was.
_ROWS_CHECKED = 500
# A model without a formula is described by at most so many of its columns.
_MOST_COLUMNS_SHOWN = 6
# A fit within this much deviance of the maximum has its coefficients to a thirtieth of an error.
_CONVERGED = 1e-3
# Where the versions of statsmodels keep a formula's coding.
SPECIFICATIONS = ("model_spec", "design_info")


def origin_of(result: Any) -> tuple[Source, Array]:
    """Return a statsmodels result's source, and the positions of its rows there."""
    if known := getattr(result, ORIGIN, None):
        source, positions = known
        return source, positions
    data = result.model.data
    missing = _dropped_rows(result.model)
    length = len(result.model.endog) + len(missing)
    positions = np.delete(np.arange(length), missing)
    index = None if data.row_labels is None else pd.Index(data.row_labels)
    if index is not None and len(missing):
        # The labels of the dropped rows are lost, and are never looked up.
        index = index[np.minimum(np.searchsorted(positions, np.arange(length)), len(index) - 1)]
    if _specification(result.model) is None:
        source = Source(length, index)
        source.dialect = "patsy"
        source.response = tuple(map(str, np.ravel(result.model.endog_names)))
        return source, positions
    return FitSource(length, index, result, positions), positions


def _dropped_rows(model: Any) -> Array:
    """Return the positions of the rows that a fit dropped.

    A GEE with a formula does not record them, so its table has to tell.
    """
    missing = np.array(getattr(model.data, "missing_row_idx", None) or [], dtype=int)
    frame = getattr(model.data, "frame", None)
    if len(missing) or not isinstance(frame, pd.DataFrame) or len(frame) <= len(model.endog):
        return missing
    if frame.index.is_unique:
        is_dropped = ~frame.index.isin(model.data.row_labels)
    else:
        used = [
            name for name in frame if re.search(rf"\b{re.escape(str(name))}\b", str(model.formula))
        ]
        is_dropped = frame[used].isna().any(axis=1)
    dropped = np.flatnonzero(is_dropped)
    return dropped if len(dropped) + len(model.endog) == len(frame) else missing


def fit_notes(result: Any, is_sampled: bool = False) -> list[str]:
    """Say what a statsmodels fit dropped, and why its errors may not be those given here."""
    notes = []
    cov_type = str(getattr(result, "cov_type", "nonrobust"))
    if dropped := len(_dropped_rows(result.model)):
        notes.append(f"The fit dropped {dropped} of the rows for missing values.")
    if hasattr(result, ORIGIN) or hasattr(result, "_data"):  # From to_statsmodels().
        return notes
    if is_sampled and cov_type != "nonrobust":
        notes.append(
            "Standard errors and their df are not the fit's: they allow for few clusters, by "
            "CR2, or with sampling weights as R's svyglm does."
        )
    elif not is_sampled and (cov_type != "nonrobust" or getattr(result, "use_t", False)):
        option = "use_t=True" if cov_type == "nonrobust" else f"cov_type={cov_type!r}"
        notes.append(
            f"The fit has {option}, but standard errors and intervals here are the likelihood's. "
            "For robust ones, pass cluster= to goodness_of_fit."
        )
    return notes


def non_convergence_notes(deviance: float) -> list[str]:
    """Say if a given fit did not converge. `deviance` is what the maximum gains on it."""
    note = (
        f"The given fit did not converge: its deviance is {deviance:.2g} above the maximum's. The "
        "tests and estimates are those of the maximum."
    )
    return [note] if deviance > _CONVERGED else []


class FitSource(Source):
    """A fit by statsmodels' formula interface, which is looked into only when needed.

    Once stored it has no `result`, and has the `kept_variables` of its caller instead.
    """

    dialect: Dialect = "patsy"
    has_loose_offset = True  # These formulas have no offset().
    kept_variables: Mapping[str, object] = MappingProxyType({})
    why_no_formula = (
        "The fit's data had changed before it was stored, so its formula cannot code new rows. "
        "Pass their design matrix, with transform=False."
    )

    def __init__(self, length: int, index: pd.Index | None, result: Any, positions: Array) -> None:
        super().__init__(length, index)
        self._result, self._positions = result, positions
        if result is None:
            return
        if isinstance(result.model.formula, str):
            self.formula = " ".join(result.model.formula.split())
        if not type(_specification(result.model)).__module__.startswith("patsy"):
            self.dialect = "formulaic"

    def __getstate__(self) -> dict[str, object]:
        stored = {"table": self.used_table(), "kept_variables": self.plain_variables()}
        return self._without_the_fit() | stored | {"_are_variables_plain": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_are_variables_plain", False):
            state["kept_variables"] = scope_from(state["kept_variables"])
        vars(self).update(state)

    def plain_variables(self) -> dict[str, Any]:
        """Write as little of the caller's variables as still gives the same design."""
        scope = self.caller_variables()
        table = self.used_table()
        if not scope or table is None:
            return {}

        def design_with(variables: Mapping[str, object]) -> Array | None:
            twin = copy.copy(self)
            vars(twin).update(self._without_the_fit(), table=table, kept_variables=variables)
            with suppress(InputError):
                return twin.design_for(table).matrix
            return None

        def gives_the_same(written: dict[str, Any]) -> bool:
            again = design_with(scope_from(written))
            if again is None or wanted is None or again.shape != wanted.shape:
                return again is wanted
            return is_same_design(again, wanted, equal_nan=True)

        wanted = design_with(scope)
        return smallest_stored_scope(scope, self.expressions, self.length, gives_the_same).written

    def state_for_workers(self) -> dict[str, Any]:
        names = {
            name: variable
            for name, variable in self.caller_variables().items()
            if reaches_workers(variable)
        }
        return self._without_the_fit() | {"kept_variables": names}

    def _without_the_fit(self) -> dict[str, Any]:
        """Return the state without the fit, whose unpickling would run its formula out of scope."""
        known = {"table": self.table, "terms": self.terms, "response": self.response}
        return vars(self) | known | {"_result": None}

    @property
    def expressions(self) -> list[str]:
        """The response and the factors, as code."""
        factors = (factor for term in self.terms for factor in term.factors)
        return [str(self.formula).split("~")[0], *factors]

    @property
    def used_columns(self) -> list[str]:
        """The model's columns, and every word of any code that the package cannot parse."""
        unparsed = (code for code in self.expressions if not self._variables(code))
        loose = [word for code in unparsed for word in sorted(words_in(code))]
        return [*super().used_columns, *loose]

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """The user's own frame, which the fit holds; or None if that has been edited since."""
        count = len(self._positions)
        checked = np.unique(np.linspace(0, count - 1, _ROWS_CHECKED).astype(int))
        # A term such as x - x.mean() gives its values again only on the whole table.
        is_same = self._still_gives(checked) or self._still_gives(slice(None))
        return as_frame(pd.DataFrame(self._result.model.data.frame)) if is_same else None

    def _still_gives(self, rows: Array | slice) -> bool:
        """Say whether the user's frame still gives these rows of the fitted design."""
        model = self._result.model
        places = self._positions[rows]
        try:
            frame = pd.DataFrame(model.data.frame)
            is_whole = isinstance(rows, slice)
            now = self._coded(frame).iloc[places] if is_whole else self._coded(frame.iloc[places])
            now = now[model.exog_names[: model.exog.shape[1]]]
            return len(frame) == self.length and is_same_design(now, model.exog[rows])
        except Exception:  # Whatever the formula's own code raises on these rows.
            return False

    def design_for(self, table: pd.DataFrame) -> Design:
        if self._result is None and (self.table is None or self.formula is None):
            raise InputError(self.why_no_formula)
        try:
            if self._result is None:
                again = self.rewritten(str(self.formula), self.table, self._positions).source
                self._result = cast(FitSource, again)._result
            coded = self._coded(_with_levels_of(self.table, table))
        except Exception as error:
            cause = str(getattr(error, "message", error)).rstrip(".")
            raise InputError(f"The formula cannot code the new rows: {cause}.") from error
        return Design(coded.to_numpy(float), list(coded.columns), np.zeros(len(table)), self.terms)

    def _coded(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the design of a table, with NaN in the incomplete rows that the engines drop."""
        specification = _specification(self._result.model)
        table = table.reset_index(drop=True)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if self.dialect == "patsy":
                columns = ChainMap(_plain_numbers(specification, table), table)
                (coded,) = patsy.build_design_matrices(
                    [specification], columns, return_type="dataframe"
                )
            else:
                # formulaic would code an unknown level as the baseline, with only a warning.
                warnings.filterwarnings("error", ".*categories outside")
                coded = specification.get_model_matrix(table, self._scope(), output="pandas")
        return pd.DataFrame(coded).reindex(table.index)

    @cached_property
    def terms(self) -> tuple[TermColumns, ...]:
        terms = []
        for term, span in _specification(self._result.model).term_slices.items():
            texts = [getattr(factor, "expr", None) or factor.name() for factor in term.factors]
            if factors := tuple(text for text in texts if text != "1"):
                variables = tuple(map(self._variables, factors))
                columns = range(span.start, span.stop)
                terms.append(TermColumns(":".join(factors), factors, variables, columns))
        return tuple(terms)

    @cached_property
    def response(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._variables(str(self._result.model.formula).split("~")[0])

    def rewritten(self, formula: str, table: pd.DataFrame, positions: Array) -> Rewritten:
        from statsmodels.base.model import Model

        reader = type("Reader", (Model,), {"_formula_max_endog": None})
        # statsmodels looks names up in its caller's frame, so the call gets one of its own.
        call = {"__read": reader.from_formula, "__arguments": (formula, table)}  # type: ignore[attr-defined]
        with np.errstate(all="ignore"):
            model = eval("__read(*__arguments)", self._scope() | call)
        kept = np.delete(np.arange(self.length), getattr(model.data, "missing_row_idx", None) or [])
        check_same_rows(np.isin(positions, kept).sum(), positions)
        source = FitSource(self.length, self.index, SimpleNamespace(model=model), kept)
        source.table, source.response = table, self.response
        design = np.asarray(model.exog, dtype=float)[np.searchsorted(kept, positions)]
        return Rewritten(design, tuple(model.exog_names), source)

    def _scope(self) -> dict[str, object]:
        return {"np": np, "pd": pd, **caller_scope(), **self.caller_variables()}

    def caller_variables(self) -> Mapping[str, object]:
        """Return what patsy kept of the scope in which the formula was first read."""
        specification = None if self._result is None else _specification(self._result.model)
        variables = dict(self.kept_variables)
        for factor, info in getattr(specification, "factor_infos", {}).items():
            scope = info.state["eval_env"].namespace
            variables |= {
                name: scope[name] for name in re.findall(r"\w+", factor.code) if name in scope
            }
        # A column hides a variable of its name, and patsy's own are always at hand.
        columns = () if specification is None else pd.DataFrame(self._result.model.data.frame)
        return {
            name: value
            for name, value in variables.items()
            if name not in columns and value is not getattr(patsy.builtins, name, None)
        }

    def lend_formula(self, model: Any) -> None:
        if self._result is not None:
            fitted = self._result.model
            model.formula = fitted.formula
            model.data.frame = self.used_table()
            for name in ("formula", *SPECIFICATIONS):
                if name in vars(fitted.data):
                    setattr(model.data, name, getattr(fitted.data, name))

    def _variables(self, text: str) -> tuple[str, ...]:
        names = [] if self.table is None else names_in(self.table)
        try:
            return (text,) if text in names else tuple(parse_expression(text, names).columns)
        except InputError:
            return ()


def _plain_numbers(specification: Any, table: pd.DataFrame) -> dict[str, Array]:
    """Return the numeric columns that no code touches, as arrays, which patsy reads much faster."""
    codes = [factor.name() for factor in specification.factor_infos]
    words = Counter(re.findall(r"\w+", " ".join(codes)))
    columns = {code: table[code] for code in codes if words[code] == 1 and code in table}
    return {
        name: column.to_numpy() for name, column in columns.items() if column.dtype in (float, int)
    }


def _with_levels_of(fitted: pd.DataFrame | None, new: pd.DataFrame) -> pd.DataFrame:
    """Give new rows the fitted categories, as patsy takes no others and codes depend on them."""
    if fitted is None:
        return new
    for name, column in fitted.items():
        if (
            is_labels(column)
            and name in new
            and new[name].dropna().isin(column.cat.categories).all()
        ):
            new = new.assign(**{name: new[name].astype(object).astype(column.dtype)})
    return new


def _specification(model: Any) -> Any:
    """Return patsy's or formulaic's coding of a model's formula, or None without one."""
    if not hasattr(model, "formula"):
        return None
    codings = (vars(model.data).get(name) for name in SPECIFICATIONS)
    return next((coding for coding in codings if hasattr(coding, "term_slices")), None)


def described_fit(model: Any, names: Sequence[object], columns: Sequence[object]) -> str:
    formula = getattr(model, "formula", None)
    if isinstance(formula, str):
        return " ".join(formula.split())
    shown = list(map(str, columns))
    if len(shown) > _MOST_COLUMNS_SHOWN:
        shown = [*shown[:_MOST_COLUMNS_SHOWN], "..."]
    return f"{names[0]} ~ {' + '.join(shown)}"


def row_labels(model: Any) -> pd.Index:
    labels = model.data.row_labels
    return pd.RangeIndex(len(model.endog)) if labels is None else pd.Index(labels)
