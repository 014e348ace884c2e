"""Expressions as trees, parsed with R's precedence. What only Python can say goes to `ast`."""

import ast
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

from logitgof.core import InputError, quoted
from logitgof.inputs.formulas._functions import PROVIDED
from logitgof.inputs.formulas._tokens import Token, tokenise

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# The operators, from the loosest to the tightest. "sign" stands for a unary + or -.
_LEVELS = [
    ("|", "||", "or"),
    ("&", "&&", "and"),
    ("!", "not"),
    (*COMPARISONS, "in", "not in"),
    ("+", "-"),
    ("*", "/", "%", "//", "@"),
    ("%in%", "%%", "%/%", "%*%"),
    (":",),
    ("sign",),
    ("^", "**"),
]
_BINDING = {name: level for level, names in enumerate(_LEVELS, 1) for name in names}
_SAME_AS = {"||": "|", "or": "|", "&&": "&", "and": "&", "not": "!", "~": "!", "^": "**"}
_SAME_AS |= {"%%": "%", "%/%": "//", "%*%": "@"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PYTHON_ONLY = {"lambda", "if", "for", "is"}
_DOTTED = [name for name in PROVIDED if "." in name]
# A float holds every whole number of so many digits. A longer one is read as a float, as in R.
_MOST_INTEGER_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Node:
    """An expression, with its `text` and the `children` that it is made of.

    `kind` is constant, column, name, dot, unary, binary, brackets, list, tuple, attribute,
    index, call or python. `value` is the constant, name, operator, keywords or Python source.
    """

    kind: str
    value: Any
    text: str
    children: tuple["Node", ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "column"))

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))

    def chain(self) -> tuple["Node", list[tuple[str, "Node"]]]:
        """Flatten ``a - b + c`` into its first part, and the others with their signs."""
        node, steps = self, []
        while node.is_binary("+", "-"):
            steps.append((node.value, node.children[1]))
            node = node.children[0]
        return node, steps[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        # A long sum is stored flat, as pickle recurses.
        if self.is_binary("+", "-"):
            return _summed, self.chain()
        return Node, (self.kind, self.value, self.text, self.children)

    def is_binary(self, *operators: str) -> bool:
        return self.kind == "binary" and self.value in operators

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.children[0].text in names

    def unwrapped(self, *functions: str) -> "Node":
        """Strip brackets, and calls of `functions` with one argument."""
        node = self
        while node.kind == "brackets" or (node.is_call(*functions) and len(node.children) == 2):
            node = node.children[-1]
        return node


def column(name: str) -> Node:
    return Node("column", name, name)


def binary(operator: str, left: Node, right: Node) -> Node:
    shown = {"^": " ** ", ":": ":"}.get(operator, f" {operator} ")
    return Node(
        "binary", _SAME_AS.get(operator, operator), left.text + shown + right.text, (left, right)
    )


def _summed(first: Node, steps: list[tuple[str, Node]]) -> Node:
    return reduce(lambda total, step: binary(step[0], total, step[1]), steps, first)


def parse_formula(formula: object, columns: Collection[str]) -> tuple[Node | None, Node]:
    """Return the response, if there is one, and the right side."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    parser = _Parser(formula, columns)
    if len(list(parser.outside_brackets({"~"}))) != 1 or parser.tokens[-2].text == "~":
        raise InputError(
            f"The formula {quoted(formula)} needs the form 'response ~ terms', with one '~' "
            "and balanced brackets."
        )
    response = None if parser.takes("~") else parser.until("~")
    parser.is_among_terms = True
    return response, parser.until("")


def parse_expression(text: str, columns: Collection[str]) -> Node:
    return _Parser(text, columns).until("")


class _Parser:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self._text, self._place = text, 0
        self.tokens = tokenise(text, columns, _DOTTED)
        self.is_among_terms = False

    def until(self, closer: str) -> Node:
        try:
            node = self._expression(0)
        except RecursionError:
            raise InputError("The formula is nested too deeply.") from None
        self._expect(closer)
        return node

    def takes(self, text: str) -> bool:
        """Step over the next symbol if it is this one, and say whether it was."""
        if self._symbol() != text:
            return False
        self._place += 1
        return True

    def outside_brackets(self, wanted: Collection[str]) -> Iterator[int]:
        """Yield the places of the wanted symbols, up to the end of the open bracket."""
        depth = 0
        for place in range(self._place, len(self.tokens)):
            symbol = self._symbol(place - self._place)
            if depth == 0 and symbol in wanted:
                yield place
            if symbol in _CLOSERS:
                depth += 1
            elif symbol in _CLOSERS.values():
                depth -= 1
            if depth < 0:
                return

    def _symbol(self, ahead: int = 0) -> str | None:
        kind, text = self.tokens[min(self._place + ahead, len(self.tokens) - 1)]
        return text if kind in ("operator", "name", "end") else None

    def _expect(self, text: str) -> None:
        if not self.takes(text):
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        token = self.tokens[self._place]
        before = f" after {quoted(self.tokens[self._place - 1].text)}" if self._place else ""
        problem = f"{quoted(token.text)} is out of place" if token.text else "it ends too soon"
        hint = " To compare, write ==." if token.text == "=" or token.kind == "keyword" else ""
        return InputError(f"{quoted(self._text)} cannot be read: {problem}{before}.{hint}")

    def _expression(self, looser: int) -> Node:
        """Read on while the operators bind more tightly than the level `looser`."""
        left = self._prefixed()
        has_compared = False
        while True:
            operator = self._symbol() or ""
            if operator == "not" and self._symbol(1) == "in":
                operator = "not in"
            level = 0 if operator in ("!", "not", "sign") else _BINDING.get(operator, 0)
            if self.is_among_terms and operator in ("%", "//", "@"):
                level = _BINDING["sign"]  # In patsy, "g * x % 2" crosses g with x % 2.
            if level <= looser:
                return left
            if operator in COMPARISONS and has_compared:
                raise InputError(
                    f"{quoted(self._text)} chains comparisons. Write (a < x) & (x < b)."
                )
            has_compared = operator in COMPARISONS
            self._place += len(operator.split())
            if operator in ("^", "**"):  # Powers group from the right.
                level -= 1
            left = binary(operator, left, self._expression(level))

    def _prefixed(self) -> Node:
        operator = self._symbol()
        if operator not in ("-", "+", "~", "!", "not"):
            return self._suffixed(self._primary())
        self._place += 1
        level = _BINDING["!" if operator in ("!", "not") else "sign"]
        if self.is_among_terms and operator in "+-":
            level = _BINDING["+"]
        operand = self._expression(level)
        text = f"not {operand.text}" if operator == "not" else f"{operator}{operand.text}"
        return Node("unary", _SAME_AS.get(operator, operator), text, (operand,))

    def _primary(self) -> Node:
        token, symbol = self.tokens[self._place], self._symbol()
        if symbol in _CLOSERS:
            return self._bracketed(symbol)
        if token.kind in ("operator", "keyword", "end") and symbol != ".":
            raise self._unexpected()
        self._place += 1
        if token.kind in ("string", "number"):
            return Node("constant", self._literal(token), token.text)
        text = "factor" if token == ("name", "as.factor") else token.text
        return Node("dot" if symbol == "." else token.kind, token.text, text)

    def _literal(self, token: Token) -> Any:
        text = token.text.removesuffix("L")
        if token.kind == "number" and text.isdigit():
            return int(text) if len(text) <= _MOST_INTEGER_DIGITS else float(text)
        return ast.literal_eval(self._checked(text))

    def _bracketed(self, opener: str) -> Node:
        start = self._place
        self._place += 1
        if opener == "{" or any(self.outside_brackets({"for"})):
            end = next(self.outside_brackets({_CLOSERS[opener]}), len(self.tokens) - 2) + 1
            self._place = start
            return self._python(end)
        keywords, items = self._arguments(_CLOSERS[opener], self.is_among_terms and opener == "(")
        if any(keywords):
            raise InputError(f"{quoted(self._text)} has = outside a call. To compare, write ==.")
        is_single = len(items) == 1 and self.tokens[self._place - 2] != ("operator", ",")
        if opener == "[":
            kind = "list"
        elif is_single:
            kind = "brackets"
        else:
            kind = "tuple"
        inside = ", ".join(element.text for element in items)
        return Node(kind, None, opener + inside + _CLOSERS[opener], items)

    def _suffixed(self, node: Node) -> Node:
        while True:
            following = self.tokens[min(self._place + 1, len(self.tokens) - 1)]
            if self._symbol() in (".", "$") and following.kind in ("name", "column"):
                text = f"{node.text}{self._symbol()}{following.text}"
                key = Node("constant", following.text, following.text)
                is_key = self._symbol() == "$"
                node = Node("index" if is_key else "attribute", key.value, text, (node, key))
                self._place += 2
            elif self.takes("("):
                keywords, arguments = self._arguments(")")
                shown = (
                    f"{keyword}={argument.text}" if keyword else argument.text
                    for keyword, argument in zip(keywords, arguments, strict=True)
                )
                node = Node(
                    "call", keywords, f"{node.text}({', '.join(shown)})", (node, *arguments)
                )
            elif self._symbol() == "[" and self._symbol(1) == ",":
                self._place += 2
                key = self._argument()
                self._expect("]")
                node = Node("index", "columns", f"{node.text}[, {key.text}]", (node, key))
            elif self.takes("["):
                key = self._subscript()
                node = Node("index", None, f"{node.text}[{key.text}]", (node, key))
            else:
                return node

    def _subscript(self) -> Node:
        end = next(self.outside_brackets({"]"}), len(self.tokens) - 1)
        is_python = any(self.outside_brackets({":", ","}))
        key = self._python(end, "__subscript__[{}]") if is_python else self._argument()
        self._expect("]")
        return key

    def _arguments(
        self, closer: str, is_among_terms: bool = False
    ) -> tuple[tuple[str | None, ...], tuple[Node, ...]]:
        keywords: list[str | None] = []
        items = []
        was_among_terms = self.is_among_terms
        self.is_among_terms = is_among_terms
        while not self.takes(closer):
            token = self.tokens[self._place]
            if token.kind in ("keyword", "string") and self._symbol(1) == "=":
                keywords.append(token.text.strip("'\""))
                self._place += 2
            else:
                keywords.append(None)
            items.append(self._argument())
            if self._symbol() != closer:
                self._expect(",")
        self.is_among_terms = was_among_terms
        return tuple(keywords), tuple(items)

    def _argument(self) -> Node:
        is_python, is_in_lambda = False, False
        for end in self.outside_brackets({*_PYTHON_ONLY, ":", ",", ")", "]", ""}):
            symbol = self.tokens[end].text
            is_python |= symbol in _PYTHON_ONLY
            is_in_lambda = symbol in ("lambda", "for") or (is_in_lambda and symbol != ":")
            if symbol in (")", "]", "") or (symbol == "," and not is_in_lambda):
                return self._python(end) if is_python else self._expression(0)
        return self._expression(0)

    def _python(self, end: int, template: str = "({})") -> Node:
        tokens = self.tokens[self._place : end]
        self._place = end
        names = list(dict.fromkeys(token.text for token in tokens if token.kind == "column"))
        code = [
            f"_{names.index(token.text)}_" if token.kind == "column" else token.text
            for token in tokens
        ]
        source = template.format(" ".join("**" if piece == "^" else piece for piece in code))
        self._checked(source)
        return Node("python", source, _spaced(tokens), tuple(map(column, names)))

    def _checked(self, source: str) -> ast.Expression:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source, mode="eval")
        except (SyntaxError, ValueError) as error:
            reason = str(getattr(error, "msg", error)).rstrip(".?")
            raise InputError(f"{quoted(self._text)} cannot be read: {reason}.") from None


def _spaced(tokens: list[Token]) -> str:
    text = ""
    for before, token in zip([Token("operator", "("), *tokens], tokens, strict=False):
        is_applied = token.text in "([" and (before.kind != "operator" or before.text in ")]")
        is_tight = before.text in "([{.=" or token.text in ")]}.,:=" or is_applied
        text += token.text if is_tight else f" {token.text}"
    return text
