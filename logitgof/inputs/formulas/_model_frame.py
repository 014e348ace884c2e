"""A formula's variables, evaluated on the user's data and then cut to the complete rows."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from logitgof.core import (
    Array,
    DesignSizeError,
    InputError,
    Note,
    Topic,
    counted,
    listed,
    quoted,
    topic_of,
)
from logitgof.inputs.formulas._contrasts import Contrast
from logitgof.inputs.formulas._design import (
    Design,
    Recipe,
    check_finite,
    controls_in,
    levels_of,
    per_row_values,
)
from logitgof.inputs.formulas._evaluation import Evaluator, Memory
from logitgof.inputs.formulas._factors import Contrasted
from logitgof.inputs.formulas._operators import floats, is_logical
from logitgof.inputs.formulas._scope import RANDOM_EFFECTS, Scope
from logitgof.inputs.formulas._syntax import Node, column, parse_expression, parse_formula
from logitgof.inputs.formulas._terms import Bar, Terms
from logitgof.inputs.frames import (
    Column,
    aligned,
    are_bands,
    as_frame,
    column_named,
    complete_rows,
    factor_notes,
    in_days,
    is_labels,
    looks_numeric,
    names_in,
    numeric_column,
    spelling_notes,
    to_floats,
    to_labels,
    widened,
)

# On fewer rows the fit itself finds at once that the model is saturated.
_FEWEST_FOR_AN_IDENTIFIER = 30
# An identifier may repeat a few times. Matched pairs, with a level for every two rows, stay below.
_SHARE_OF_AN_IDENTIFIER = 0.7
# With fewer levels than this the fit is quick, so a near-identifier is let through.
_FEWEST_IN_A_SLOW_FIT = 200

# Imputation is suggested when the share of complete rows falls below this.
_FEWEST_COMPLETE = 0.95
IMPUTE = "To use the incomplete rows too, impute them, and pass the list of copies as data."
# What to say of each special term to a model that does not take it.
_SPECIALS = {
    "nominal": "nominal() gives a term a slope at each threshold, so it needs family='ordinal'.",
    "random": RANDOM_EFFECTS,
    "strata": (
        "strata() marks matched sets, which need two outcomes and no other option, in "
        "goodness_of_fit. For a survey's strata, pass sampling_strata= instead."
    ),
}


class ModelFrame:
    """A formula's response and terms, evaluated on the chosen rows that are complete.

    `extras` are further per-row arguments: each an expression, an array, a number or None.

    `parts` splits the response into the expressions to evaluate. `labels` says which side,
    ``"response"`` or ``"terms"``, names groups; text there is never read as numbers.
    `within` is a mask of rows to keep without a note. A dot leaves out the `reserved` columns.
    `takes` lists what the model can read beyond plain terms: "nominal", "strata", "random",
    "controls". `crossing` is the advice where several columns are given as the `labels`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        scope: Scope,
        extras: Mapping[str, Any] | None = None,
        *,
        subset: Any = None,
        parts: Callable[[Node], Sequence[Node]] = lambda response: [response],
        labels: str | None = None,
        within: Array | None = None,
        reserved: Sequence[str] = (),
        takes: Collection[str] = (),
        crossing: str = "To cross several, write interaction(a, b).",
    ) -> None:
        self.takes = tuple(takes)
        self._crossing = crossing
        self.data = as_frame(data)
        self._scope = scope
        self._memory = Memory()
        self.response, self.right_side = parse_formula(formula, names_in(self.data))
        self.formula = " ".join(formula.split())
        if len(self.data) == 0:
            raise InputError("The data has no rows.")
        extras = {name: extra for name, extra in (extras or {}).items() if extra is not None}
        self.written = {
            name: self._parsed(extra) for name, extra in extras.items() if isinstance(extra, str)
        }
        self.outcome_columns = self._columns_outside_the_dot(reserved)
        self.terms = self._expanded_terms()
        self.notes = list(self.terms.notes)
        self.keep = self._subset(subset) & (True if within is None else within)
        self.parts = list(parts(self.response)) if self.response else []
        self._grouping = self._grouping_variable(labels)
        self._codings: dict[Node, Contrasted | None] = {}
        nodes = [*self.parts, *self.terms.variables, *self.terms.offsets]
        self._values = {node: self._variable(node) for node in nodes}
        self.extras = {
            name: self._extra(name, self.written.get(name, extra)) for name, extra in extras.items()
        }
        self._drop_incomplete()

    def _columns_outside_the_dot(self, reserved: Sequence[str]) -> tuple[str, ...]:
        """List the `reserved` columns, and those of the response, the extras and the groupings."""
        nodes = list(self.written.values())
        if self.response:
            nodes.append(self.response)
        for node in self.right_side.walk():
            if node.is_call("strata"):
                nodes.append(node)
            elif node.is_binary("|") and "random" in self.takes:
                nodes.append(node.children[1])
        return tuple(sorted({*reserved, *(name for node in nodes for name in node.columns)}))

    def _expanded_terms(self) -> Terms:
        """Return the right side's terms, and refuse a special one that the model does not take."""
        dot = [name for name in self.data.columns if name not in self.outcome_columns]
        redefined = [name for name in ("nominal", "strata") if callable(self._scope.get(name))]
        terms = Terms(self.right_side, dot, redefined, self._is_condition)
        for name, refusal in _SPECIALS.items():
            if getattr(terms, name) and name not in self.takes:
                raise InputError(refusal)
        return terms

    @property
    def rows(self) -> pd.Index:
        return self.data.index if self.keep.all() else self.data.index[self.keep]

    def values(self, node: Node) -> Any:
        """Return one of the `parts` of the response: a Series, or a matrix."""
        return self._values[node]

    def numbers(self, node: Node) -> Column:
        return numeric_column(self._values[node], node.text)

    def groups(self) -> pd.Series:
        """Return the labels of the side that names groups, unused ones included."""
        assert self._grouping is not None
        return self._values[self._grouping].rename(self._grouping.unwrapped("C", "factor").text)

    def labels(self, node: Node, may_be_missing: bool = False) -> pd.Series:
        """Return the labels of a special term, such as strata()."""
        inner = node.unwrapped("C", "factor", "as.factor")
        values = per_row_values(
            Evaluator(self.data, self._scope, self._memory)(inner, as_typed=True),
            inner,
            self.data.index,
        )
        if not isinstance(values, pd.Series):
            raise InputError(f"{quoted(node.text)} must be a single column of labels.")
        values = values[self.keep]
        # Numbers skip the tidying of labels, which is slow on many of them.
        values = values if values.dtype.kind in "biufmM" else to_labels(values)
        if (is_missing := values.isna().to_numpy()).any() and not may_be_missing:
            raise InputError(
                f"The label {quoted(inner.text)} is missing in row "
                f"{quoted(self.rows[np.argmax(is_missing)])}. Give every row a label, or drop it."
            )
        return values.rename(inner.text)

    @cached_property
    def recipe(self) -> Recipe:
        terms = self.terms
        return Recipe(
            terms.has_intercept,
            terms.terms,
            terms.offsets,
            self._factors_among({node: self._values[node] for node in terms.variables}),
            self._memory,
            nominal=frozenset(terms.nominal),
            has_controls="controls" in self.takes,
        )

    def _factors_among(self, variables: Mapping[Node, Any]) -> dict[Node, tuple[pd.Index, Any]]:
        """Return the levels and contrast of each of the variables that is a factor."""
        factors = {}
        for node, values in variables.items():
            if levels_and_contrast := levels_of(values, self._codings[node]):
                factors[node] = levels_and_contrast
        return factors

    @cached_property
    def controls(self) -> Array:
        """Which rows are an assay's control group, with the logarithm of 0 in a term."""
        numbers = (self._values[n] for n in self.terms.variables if n not in self.recipe.factors)
        return controls_in(numbers, len(self.rows))

    def design(self, remedy: str | None = None) -> Design:
        """Return the design matrix of the right side, with offset() terms summed apart.

        `remedy` is what to say of a term that is not finite.
        """
        dosed = ~self.controls if self.recipe.has_controls else slice(None)
        for node in [*self.terms.variables, *self.terms.offsets]:
            if node not in self.recipe.factors:
                values = floats(self._values[node]).reshape(len(self.rows), -1)
                check_finite(values[dosed], [node.text] * values.shape[1], self.rows[dosed], remedy)
        design = self.recipe.design(self._values, self.rows)
        check_finite(design.matrix, design.names, self.rows)
        return design

    def _parsed(self, text: str) -> Node:
        names = names_in(self.data)
        return column(text.strip()) if text.strip() in names else parse_expression(text, names)

    def _subset(self, subset: Any) -> Array:
        if subset is None:
            return np.ones(len(self.data), dtype=bool)
        if isinstance(subset, str):
            evaluate = Evaluator(self.data, self._scope, Memory())
            subset = evaluate(self._parsed(subset))
            self.notes += [note for note in evaluate.notes if topic_of(note) is Topic.ROWS]
        mask = aligned(subset, "subset", self.data.index)
        if not is_logical(mask):
            raise InputError(
                "subset must be True or False for each row, or a condition such as 'dose > 0'."
            )
        keep = floats(mask) == 1
        if not keep.any():
            raise InputError("subset leaves no rows.")
        text = f"The subset has {keep.sum()} of {counted(len(keep), 'row')}."
        self.notes.append(Note(text, Topic.ROWS))
        return np.asarray(keep)

    def _grouping_variable(self, side: str | None) -> Node | None:
        if side is None or (side == "response" and self.response is None):
            return None
        node = self.right_side if side == "terms" else self.parts[0]
        variables = self.terms.mentioned if side == "terms" else [node]
        if len(variables) != 1 or node.is_binary("+", "-", "*", "/", ":"):
            raise InputError(
                f"{quoted(node.text)} must be a single column of group labels. {self._crossing}"
            )
        return variables[0]

    def _variable(self, node: Node) -> Any:
        """Return the values in the chosen rows."""
        is_grouping = node is self._grouping
        evaluated = node.unwrapped("C", "factor") if is_grouping else node
        if node.is_binary("|") and node not in self.parts and not self._is_condition(node):
            raise InputError(
                f"The formula has {quoted(node.text)}. {RANDOM_EFFECTS} For 'or', write I(a | b)."
            )
        values = self._evaluated(evaluated, node, is_grouping or node.kind == "column")
        if not is_grouping:
            self.notes += self._reading_notes(node, values)
        if isinstance(values, np.ndarray):
            if is_grouping:
                raise InputError(f"{quoted(node.text)} must be a single column of group labels.")
            return values
        if is_grouping:
            values = to_labels(values)
            self.notes += spelling_notes(values, evaluated.text)
            return values
        return self._cleaned(widened(values), node)

    def _evaluated(self, expression: Node, node: Node, as_typed: bool) -> Any:
        """Evaluate on all rows, as R does; if that fails, on the complete and chosen ones."""
        failure = None
        try:
            values = self._on_rows(expression, node, as_typed, None)
            if not _missing(values).all():
                return values
        except InputError as error:
            failure = error
        complete = self.keep.copy()
        try:
            for name in expression.columns:
                complete &= ~_missing(column_named(self.data, name))
            if expression.columns and complete.any():
                return self._on_rows(expression, node, as_typed, complete)
        except InputError:
            pass
        if failure:
            raise failure
        return values

    def _on_rows(self, expression: Node, node: Node, as_typed: bool, only: Array | None) -> Any:
        evaluate = Evaluator(self.data, self._scope, self._memory, only=only)
        rows = self.data.index if only is None else self.data.index[only]
        value = evaluate(expression, as_typed=as_typed)
        self._codings[node] = value if isinstance(value, Contrasted) else None
        if np.isscalar(value) and (node in self.parts or node not in self.terms.variables):
            value = pd.Series(value, rows)
        values = per_row_values(value, node, rows)
        self.notes += evaluate.notes
        if only is None:
            return values if self.keep.all() else values[self.keep]
        places = np.where(only, np.cumsum(only) - 1, -1)[self.keep]
        if isinstance(values, np.ndarray):
            return np.where(places[:, None] < 0, np.nan, values[places])
        return pd.Series(values.array.take(places, allow_fill=True), self.rows)

    def _reading_notes(self, node: Node, values: Any) -> list[str]:
        contrast = getattr(self._codings[node], "contrast", None)
        if node.is_call("ordered") and node in self.terms.variables:
            return [
                f"{quoted(node.text)} is coded by its levels, as any factor is. For R's "
                "polynomial contrasts, write C(x, Poly)."
            ]
        if isinstance(contrast, Contrast):
            return list(contrast.remarks(list(values.cat.categories)))
        # An attribute, as in date.dt.month, has units of its own.
        if values.dtype.kind not in "fmM" or any(
            inner.kind == "attribute" and inner.columns for inner in node.walk()
        ):
            return []
        kinds = {name: column_named(self.data, name).dtype.kind for name in node.columns}
        return [
            f"{quoted(name)} counts in days{' since 1970' if kind == 'M' else ''}."
            for name, kind in kinds.items()
            if kind in "mM"
        ]

    def check_identifiers(self, is_one_outcome_a_row: bool = True) -> None:
        """Refuse a factor with a level for nearly every row. For counts it may be meant."""
        if not (is_one_outcome_a_row or any(n.kind == "dot" for n in self.right_side.walk())):
            return
        for node, (levels, _) in self.recipe.factors.items():
            count, rows = len(levels), len(self.rows)
            is_a_level_a_row = count == rows >= _FEWEST_FOR_AN_IDENTIFIER and is_one_outcome_a_row
            if is_a_level_a_row or count >= max(
                _SHARE_OF_AN_IDENTIFIER * rows, _FEWEST_IN_A_SLOW_FIT
            ):
                raise DesignSizeError(
                    f"{quoted(node.text)} has a level for "
                    f"{'' if count == rows else 'nearly '}every row ({count:,} in {rows:,}), so "
                    "the model is saturated. If it is an identifier, leave it out, as in 'y ~ . "
                    f"- {node.text}'."
                )

    def _is_condition(self, node: Node) -> bool:
        """Say whether a | b joins two conditions, and is no random term."""
        sides = [side.unwrapped() for side in node.children]
        if any(
            side.is_binary("+", "-", "*", "/", ":") or side.kind == "constant" for side in sides
        ):
            return False
        return all(is_logical(Evaluator(self.data, self._scope, Memory())(side)) for side in sides)

    def random_design(self, bar: Bar) -> tuple[Design, Recipe]:
        """Return the columns of a random term's effects, and what codes new rows alike."""
        terms = bar.effects
        values = {node: self._variable(node) for node in terms.variables}
        values = {node: _as_plain_booleans(variable) for node, variable in values.items()}
        factors = self._factors_among(values)
        recipe = Recipe(terms.has_intercept, terms.terms, [], factors, self._memory)
        recipe = replace(recipe, has_controls=self.recipe.has_controls)
        design = recipe.design(values, self.rows)
        check_finite(design.matrix, design.names, self.rows)
        return design, recipe

    def _cleaned(self, values: pd.Series, node: Node) -> pd.Series:
        """Return numbers, booleans or labels."""
        name = node.text
        is_term = node in self.terms.variables
        if is_logical(values):
            return values.astype("boolean")
        if values.dtype.kind in "iuf" or values.isna().all():
            return pd.Series(to_floats(values, name), values.index)
        if values.dtype.kind in "mM" and is_term:
            return in_days(values)
        if values.dtype.kind in "mMc":
            raise InputError(
                f"{quoted(name)} has type {values.dtype}. Convert it to real numbers, "
                f"or write C({name}) to use it as a factor."
            )
        return self._text_as_labels_or_numbers(values, node, is_term)

    def _text_as_labels_or_numbers(self, values: pd.Series, node: Node, is_term: bool) -> pd.Series:
        name = node.text
        labels = to_labels(values)
        is_plain = node.unwrapped("I").kind in ("column", "name") or not is_term
        levels = list(labels.cat.remove_unused_categories().cat.categories)
        if (
            is_plain
            and not is_labels(values)
            and looks_numeric(levels)
            and not (is_term and are_bands(levels))
        ):
            try:
                numbers = to_floats(values, name)
            except InputError as error:
                raise InputError(f"{error} For a factor, write C({name}).") from None
            self.notes.append(f"{quoted(name)} was stored as text and is read as numbers.")
            return pd.Series(numbers, values.index)
        if not is_term:
            return self._with_baseline_first(labels, node)
        self.notes += spelling_notes(labels, node.unwrapped("C", "factor").text)
        if is_plain:
            self.notes += factor_notes(levels, name)
        return labels

    def _with_baseline_first(self, labels: pd.Series, node: Node) -> pd.Series:
        """In a response, C(y, Treatment("b")) names the baseline category."""
        if (contrast := getattr(self._codings[node], "contrast", None)) is None:
            return labels
        levels = list(labels.cat.categories)
        contrast = contrast() if isinstance(contrast, type) else contrast
        try:
            coding = contrast.code_without_intercept(levels).matrix
        except (AttributeError, patsy.PatsyError) as error:
            raise InputError(
                f"{quoted(node.text)} names no baseline among {listed(levels)}."
            ) from error
        if coding.any(axis=1).all() or not np.isin(coding, (0, 1)).all():
            raise InputError(
                f"{quoted(node.text)} has a contrast, but a response takes only Treatment."
            )
        first = levels[int(np.argmin(coding.any(axis=1)))]
        return labels.cat.reorder_categories(
            [first, *(level for level in levels if level != first)]
        )

    def _extra(self, name: str, value: Any) -> pd.Series:
        if isinstance(value, Node):
            name = value.text
            value = self._evaluated(value, value, as_typed=value.kind == "column")
        else:
            filled = np.full(len(self.data), value) if np.isscalar(value) else value
            value = aligned(filled, name, self.data.index)[self.keep]
        return pd.Series(floats(aligned(value, name, self.rows).rename(name)), self.rows, name=name)

    def _missing_by_cause(self) -> dict[str, Array]:
        """Mark the missing rows under each column, or under the expression that made them so."""
        missing: dict[str, Array] = {}
        # As in R, a variable that the formula names and then removes must be complete too.
        removed = [node for node in self.terms.mentioned if node not in self._values]
        removed += [node.unwrapped("C", "factor", "as.factor") for node in self.terms.strata]
        evaluated = self._values | {
            node: self._evaluated(node, node, as_typed=True) for node in removed
        }
        for node, values in evaluated.items():
            if not (is_missing := _missing(values)).any():
                continue
            for name in node.columns:
                in_column = is_missing & _missing(column_named(self.data, name))[self.keep]
                missing[name] = missing.get(name, False) | in_column
            explained = np.any([missing[name] for name in node.columns], axis=0)
            missing[node.text] = missing.get(node.text, False) | (is_missing & ~explained)
        for extra in self.extras.values():
            missing[extra.name] = missing.get(extra.name, False) | _missing(extra)
        return missing

    def _drop_incomplete(self) -> None:
        complete, notes = complete_rows(self._missing_by_cause(), int(self.keep.sum()))
        # Imputing a response adds nothing, so only rows that have theirs would be gained.
        lacks_response = np.zeros_like(complete)
        for node in self.parts:
            lacks_response |= _missing(self._values[node])
        if self._grouping is None and (complete | lacks_response).mean() < _FEWEST_COMPLETE:
            notes.append(Note(IMPUTE, Topic.ROWS))
        self.notes = list(dict.fromkeys([*self.notes, *notes]))
        self.keep[self.keep] = complete
        # The responses of the rows that are dropped.
        self.lost = [self._values[node][~complete] for node in self.parts]
        self.extras = {name: values[complete] for name, values in self.extras.items()}
        for node, values in self._values.items():
            kept = values if complete.all() else values[complete]
            self._values[node] = _as_plain_booleans(kept)

    def extra(self, name: str) -> Column | None:
        values = self.extras.get(name)
        return None if values is None else numeric_column(values, values.name)


def _as_plain_booleans(values: Any) -> Any:
    """Turn pandas' nullable booleans into NumPy's, once no value is missing."""
    return values.astype(bool) if values.dtype.name == "boolean" else values


def _missing(values: Any) -> Array:
    if isinstance(values, np.ndarray):
        return np.asarray(np.isnan(values).any(axis=1))
    values = widened(values)
    return np.asarray((to_labels(values) if values.dtype.kind == "O" else values).isna())
