"""The algebra of a formula's right side: from ``a * b - 1`` to a list of terms."""

import copy
from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from logitgof.core import MOST_COLUMNS, DesignSizeError, InputError, always, quoted
from logitgof.inputs.formulas._syntax import COMPARISONS, Node, binary, column

Term = tuple[Node, ...]
# Expansion stops here, before the crossings of many terms fill the memory.
_MOST_TERMS = 5000


class Bar(NamedTuple):
    """A random term: the `effects` that vary among the cells of some `factors`.

    `text` is how the formula wrote it, which may stand for several terms.
    """

    effects: "Terms"
    factors: Term
    text: str


class Terms:
    """The terms, offsets and variables that a right side expands to.

    `dot` holds the columns that a dot stands for. `mentioned` includes removed variables.

    `nominal` holds the factors of each term that was written inside nominal(), and `strata` the
    arguments of strata(). Either is the user's own function if its name is among the `taken`.
    `random` holds the terms such as (1 | g), but for those that `is_condition` calls one.
    """

    def __init__(
        self,
        right_side: Node,
        dot: Sequence[str],
        taken: Container[str] = (),
        is_condition: Callable[[Node], bool] = always,
    ) -> None:
        self.random: list[Bar] = []
        self._is_condition = is_condition
        self.nominal: set[frozenset[str]] = set()
        self.strata: list[Node] = []
        self._taken = taken
        self.has_intercept = True
        self.notes: list[str] = []
        self._dot = dot
        self._variables: dict[tuple[str, str], Node] = {}
        try:
            expanded = self._expand(right_side, True)
        except RecursionError:
            raise InputError("The formula is nested too deeply.") from None
        self.mentioned = list(self._variables.values())
        self.terms = [term for term in expanded if not any(n.is_call("offset") for n in term)]
        offsets = [term for term in expanded if any(n.is_call("offset") for n in term)]
        if any(len(term) > 1 for term in offsets):
            raise InputError("offset() must be a term of its own, not part of an interaction.")
        self.offsets = [node for (node,) in offsets]
        self.variables = list(dict.fromkeys(node for term in self.terms for node in term))

    def only(self, terms: list[Term], has_intercept: bool) -> "Terms":
        twin = copy.copy(self)
        twin.terms, twin.has_intercept = terms, has_intercept
        twin.variables = list(dict.fromkeys(node for term in terms for node in term))
        return twin

    def _expand(self, node: Node, is_added: bool) -> list[Term]:
        if self._is_bar(node):
            self._add_bars(node.unwrapped(), is_added)
            return []
        node = node.unwrapped()
        if node.is_binary(":", "*", "/") and any(map(self._is_bar, node.children)):
            raise InputError(f"In {quoted(node.text)}, a random term must be added by itself.")
        if node.is_binary("+", "-") or (node.kind == "unary" and node.value in "+-"):
            return self._sum(node, is_added)
        if node.kind == "dot":
            return [(self._variable(column(name)),) for name in self._dot]
        if node.kind == "constant":
            self._set_intercept(node, is_added)
            return []
        if node.is_binary("**"):
            return self._power(node, is_added)
        if self._is_special(node, "nominal"):
            return self._nominal(node, is_added)
        if self._is_special(node, "strata"):
            self._add_strata(node)
            return []
        if node.is_binary("*", ":", "/") or (node.is_binary("%in%") and not _is_set(node)):
            self._check_specials_uncrossed(node)
            return self._product(node, is_added)
        if node.is_call("offset") and not is_added:
            raise InputError("An offset cannot be removed. To subtract one, add offset(-x).")
        return [(self._variable(node),)]

    def _set_intercept(self, constant: Node, is_added: bool) -> None:
        if constant.value not in (0, 1):
            raise InputError(
                f"{constant.text} cannot be a term. For arithmetic write I(...), and put a "
                "column's name in backticks rather than quotes."
            )
        self.has_intercept = bool(constant.value) == is_added

    def _add_strata(self, call: Node) -> None:
        for keyword, argument in zip(call.value, call.children[1:], strict=True):
            if not keyword:
                self.strata.append(argument)
            elif keyword not in ("shortlabel", "sep"):  # R's keywords only spell the labels.
                raise InputError(
                    f"strata() takes the columns that label a set, and not {keyword}=."
                )

    def _check_specials_uncrossed(self, node: Node) -> None:
        has_strata = any(self._is_special(side, "strata") for side in node.children)
        if node.is_binary(":", "*", "/") and has_strata:
            raise InputError(
                f"In {quoted(node.text)}, strata() must be a term of its own. Cross the matching "
                "variable instead."
            )
        if node.is_binary(":") and any(self._is_special(side, "nominal") for side in node.children):
            raise InputError(f"In {quoted(node.text)}, nominal() must hold the whole term.")

    def _product(self, node: Node, is_added: bool) -> list[Term]:
        """Expand a %in% b, a / b, a * b or a:b."""
        left, right = (self._expand(side, is_added) for side in node.children)
        if node.value == "%in%":
            return _crossed(left, _together(right))
        if node.value == "/":
            return _distinct([*left, *_crossed(_together(left), right)])
        if node.value == "*":
            return _distinct([*left, *right, *_crossed(left, right)])
        return _crossed(left, right)

    def _is_special(self, node: Node, name: str) -> bool:
        return node.is_call(name) and name not in self._taken

    def _is_bar(self, node: Node) -> bool:
        inner = node.unwrapped()
        if node.kind != "brackets" or not inner.is_binary("|"):
            return False
        # Two plain columns are lme4's slope and grouping, even if both are boolean.
        are_columns = all(side.kind == "column" for side in inner.children)
        return are_columns or not self._is_condition(inner)

    def _add_bars(self, node: Node, is_added: bool) -> None:
        """As in lme4, a / b means a and a:b, and a double bar splits a term by effect."""
        if not is_added:
            raise InputError(f"The random term ({node.text}) cannot be removed. Leave it out.")
        left, right = node.children
        varying = Terms(left, [])
        if varying.offsets:
            raise InputError(
                f"({node.text}) has an offset, which cannot vary by group. Add offset() as a term "
                "of its own."
            )
        effects = [varying]
        # The tree has one operator for both bars, as they are the same in a condition.
        if node.text == binary("||", left, right).text:
            effects = [varying.only([term], has_intercept=False) for term in varying.terms]
            if varying.has_intercept:
                effects.insert(0, varying.only([], has_intercept=True))
        for variable in varying.mentioned:
            self._variable(variable)
        if not (cells := self._expand(right, True)):
            raise InputError(f"({node.text}) needs a grouping after the bar, as in (1 | subject).")
        self.random += [
            Bar(effect, factors, f"({node.text})") for factors in cells for effect in effects
        ]

    def _nominal(self, node: Node, is_added: bool) -> list[Term]:
        if len(node.children) != 2:
            raise InputError(
                "nominal() takes one argument. For several terms, write nominal(a + b)."
            )
        terms = self._expand(node.children[1], is_added)
        if is_added:
            self.nominal |= {frozenset(factor.text for factor in term) for term in terms}
        return terms

    def _sum(self, node: Node, is_added: bool) -> list[Term]:
        terms: dict[frozenset[Node], Term] = {}
        for sign, addend in addends(node):
            for term in self._expand(addend, is_added == (sign == "+")):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
        return list(terms.values())

    def _power(self, node: Node, is_added: bool) -> list[Term]:
        base = self._expand(node.children[0], is_added)
        order = node.children[1].unwrapped().value
        if not isinstance(order, int | float) or order < 1 or order % 1 != 0:
            raise InputError(
                f"In {quoted(node.text)} the power must be a whole number, as it crosses terms. "
                f"For arithmetic, write I({node.text})."
            )
        if len(base) == 1 and order > 1:
            self.notes.append(
                f"As in R, {quoted(node.text)} crosses a term with itself, which adds nothing. "
                f"For the power, write I({node.text})."
            )
        terms = base
        for _ in range(1, int(min(order, len(base)))):
            terms = _distinct([*terms, *_crossed(base, terms)])
        return terms

    def _variable(self, node: Node) -> Node:
        is_condition = node.is_binary(*COMPARISONS) or node.kind == "unary"
        if is_condition and any(child.is_binary("+", "*", ":") for child in node.children):
            self.notes.append(
                f"As in R, {quoted(node.text)} is one condition. To make a condition one of "
                "several terms, put it in I(...)."
            )
        return self._variables.setdefault((node.kind, node.text), node)


def addends(node: Node) -> list[tuple[str, Node]]:
    """Flatten ``a - b + c`` into its signed parts."""
    node, parts = node.chain()
    is_signed = node.kind == "unary" and node.value in "+-"
    return [(node.value, node.children[0]) if is_signed else ("+", node), *parts]


def _is_set(node: Node) -> bool:
    right = node.children[1]
    return right.is_call("c") or right.kind in ("list", "tuple", "constant")


def _together(terms: list[Term]) -> list[Term]:
    return [tuple(dict.fromkeys(node for term in terms for node in term))]


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    by_factors: dict[frozenset[Node], Term] = {}
    for term in terms:
        by_factors.setdefault(frozenset(term), term)
        if len(by_factors) > _MOST_TERMS:
            raise DesignSizeError(
                f"The formula expands to more than {_MOST_TERMS:,} terms, such as "
                f"{quoted(':'.join(node.text for node in term))}; the limit is "
                f"{MOST_COLUMNS:,} columns. Cross fewer terms, as in (a + b + c)^2."
            )
    return list(by_factors.values())
