"""A formula's text, rewritten so that Python and patsy read it as an R user means it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from logitgof.core._errors import InputError
from logitgof.core._wording import listed, quoted, suggestion

_STRING = r"""'[^']*'|"[^"]*\""""
_ALIAS = re.compile(r"_column\d+_")
_NAME = r"[^\W\d]\w*"
_NOT_A_CALL_OR_KEYWORD = r"(?!\w|\s*\(|\s*=(?!=))"


@dataclass(frozen=True)
class FormulaText:
    """The two sides of a formula, with every column name replaced by an alias.

    Aliases let any column name work, and keep a column from hiding a function.
    """

    response: str
    terms: str
    names: dict[str, str]

    def restore(self, code: str) -> str:
        """Put the user's names back into a piece of the rewritten formula."""
        return _ALIAS.sub(lambda match: self.names.get(match[0], match[0]), code)

    def free_names(self) -> dict[str, str]:
        """Map each name that is no column to its role: function, option or variable."""
        code = re.sub(_STRING, "''", f"{self.response} ~ {self.terms}")
        roles = {}
        for match in re.finditer(rf"(?<![\w.]){_NAME}(?!\w|\s*=(?!=))", code):
            if match[0] in self.names:
                continue
            if code[match.end() :].lstrip().startswith("("):
                roles[match[0]] = "function"
            elif re.search(r"[^=!<>]=\s*$", code[: match.start()]):
                roles[match[0]] = "option"
            else:
                roles[match[0]] = "variable"
        return roles

    def is_always_factor(self, alias: str) -> bool:
        """Say whether every use of a column is wrapped in C() or compared with text."""
        code = f"{self.response} ~ {self.terms}"
        explicit = rf"\b(?:C|factor)\(\s*{alias}\s*[,)]|{alias}\s*[=!]=\s*['\"]"
        return len(re.findall(explicit, code)) == code.count(alias)


def unknown_name(name: str, columns: Iterable[str]) -> InputError:
    known = list(columns)
    hint = suggestion(name, known)
    if len(known) == 1 and (separator := re.search(r"[;\t|,]", known[0])):
        hint = f" Was the file read without sep={separator[0]!r}?"
    return InputError(
        f"There is no column {quoted(name)}.{hint} The data has {listed(known, most=12)}."
    )


def rewrite(formula: object, columns: list[str], reserved: Iterable[str] = ()) -> FormulaText:
    """Split and rewrite `formula`. A dot stands for the columns not otherwise used or reserved."""
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    aliases: dict[str, str] = {}

    def alias(name: str) -> str:
        if name not in columns:
            raise unknown_name(name, columns)
        return aliases.setdefault(name, f"_column{len(aliases)}_")

    def substitute(match: re.Match[str]) -> str:
        if name := match["ticked"] or match["bare"] or (match["called"] or "")[1:-1]:
            return alias(name)
        return {"^": "**", "as.factor": "factor"}.get(match[0], match[0])

    present = [name for name in columns if name in formula and _may_be_bare(name, columns)]
    bare = "|".join(map(re.escape, sorted(present, key=len, reverse=True))) or "(?!)"
    code = re.sub(
        rf"`(?P<ticked>[^`]+)`|\bQ\(\s*(?P<called>{_STRING})\s*\)|\bas\.factor\b"
        rf"|(?<![\w.])(?P<bare>{bare}){_NOT_A_CALL_OR_KEYWORD}|{_STRING}|\^",
        substitute,
        " ".join(formula.splitlines()),
    )
    sides = split_outside_brackets(code, "~")
    if len(sides) != 2 or not sides[1]:
        raise InputError(
            f"The formula {quoted(formula)} needs the form 'response ~ terms', with one '~' "
            "and balanced brackets."
        )
    response, terms = sides
    dot = re.compile(r"(?:^|(?<=[\s+(]))\.(?=$|[\s+\-*:)])")
    if dot.search(terms):
        used = {*reserved, *(name for name in aliases if aliases[name] in response)}
        others = " + ".join(alias(name) for name in columns if name not in used)
        terms = dot.sub(f"({others or 1})", terms)
    return FormulaText(response, terms, {value: name for name, value in aliases.items()})


def split_outside_brackets(code: str, separator: str) -> list[str]:
    pieces, depth, start = [], 0, 0
    for match in re.finditer(rf"{_STRING}|.", code):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == separator and depth == 0:
            pieces.append(code[start : match.start()].strip())
            start = match.end()
    return [*pieces, code[start:].strip()]


def _may_be_bare(name: str, columns: list[str]) -> bool:
    """A name such as '1', or 'a-b' beside columns a and b, has its meaning as code instead."""
    words = re.findall(r"[^\W\d][\w.]*", name)
    is_expression = words != [name] and all(word in columns for word in words)
    return bool(words) and not is_expression and "~" not in name
