"""A formula's text as tokens. Python's tokenizer cannot read R's names and operators."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from logitgof.core import InputError, quoted

_STRING = r"""[rR]?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NUMBER = r"0[xX][\da-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
_OPERATOR = r"%in%|%/%|%\*%|%%|\*\*|//|&&|\|\||[<>=!]=|[-+*/^%@:<>=!&|~$.,()\[\]{}]"
_ASSIGNED = r"\s*=(?!=)"


class Token(NamedTuple):
    """`kind` is column, name, keyword (an argument's name), string, number, operator or end."""

    kind: str
    text: str


def tokenise(formula: str, columns: Collection[str], dotted_names: Iterable[str]) -> list[Token]:
    """Any column's name may stand bare, unless it is called or reads as an expression."""
    present = [name for name in columns if name in formula and _may_be_bare(name, columns)]
    pattern = re.compile(
        rf"\s+|\#.*|(?:splines|stats|base|rms)::"
        rf"|(?P<column>`[^`]+`|Q\(\s*{_STRING}\s*\))"
        rf"|(?<![\w.$])(?P<bare>{_any_of(present)})(?!\w|\.\w+\s*=(?!=)|\s*\(|{_ASSIGNED})"
        rf"(?<!\bis(?=\.na))(?<!\bas(?=\.))"
        rf"|(?P<string>{_STRING})|(?P<number>{_NUMBER})"
        rf"|(?P<keyword>[^\W\d][\w.]*)(?={_ASSIGNED})"
        rf"|(?P<name>(?<!\.)(?:{_any_of(dotted_names)})(?![\w.])|[^\W\d]\w*)"
        rf"|(?P<operator>{_OPERATOR})|(?P<other>.)"
    )
    tokens = []
    for match in pattern.finditer(formula):
        kind = match.lastgroup
        text = match[0]
        if kind == "other":
            problem = "is never closed" if text in "'\"`" else "has no meaning in a formula"
            raise InputError(f"In {quoted(formula)}, the character {quoted(text)} {problem}.")
        if kind == "column":
            in_quotes = text if text[0] == "`" else text[2:-1].strip()  # `name`, or Q("name")
            tokens.append(Token(kind, in_quotes[1:-1]))
        elif kind:
            tokens.append(Token("column" if kind == "bare" else kind, text))
    return [*tokens, Token("end", "")]


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"


def _may_be_bare(name: str, columns: Collection[str]) -> bool:
    """A name such as '1', or 'a-b' beside columns a and b, has its meaning as code instead."""
    words = re.findall(r"[^\W\d][\w.]*", name)
    is_expression = words != [name] and all(word in columns for word in words)
    return bool(words) and not is_expression and "~" not in name
