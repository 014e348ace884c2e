"""Writing names, terms and whole formulas so that they run on the route that they came from."""

import keyword
import re
from collections.abc import Sequence
from itertools import pairwise

from logitgof.inputs.formulas import TermColumns
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Dialect

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


def spelled(name: str, dialect: Dialect) -> str:
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if dialect == "patsy" or "`" in name else f"`{name}`"


def squeezed(code: str) -> str:
    """Return what two spellings of one term share."""
    return re.sub(r"[\s`]", "", code).replace("^", "**")


def written(term: TermColumns, rows: Rows) -> str:
    """Put back the backticks and brackets that a term's name has lost."""
    dialect, factors = rows.source.dialect, []
    if rows.source.terms is None:
        return spelled(term.name, dialect)
    for factor, variables in zip(term.factors, term.variables, strict=True):
        odd = sorted((name for name in variables if spelled(name, dialect) != name), key=len)
        if odd and not any(mark in factor for mark in ("`", "Q(")):
            names = "|".join(map(re.escape, reversed(odd)))
            pattern = rf"(?<![\w.])({names})(?![\w.])"
            factor = re.sub(pattern, lambda found: spelled(found[1], dialect), factor)
        is_compound = re.search(r"[-+*/<>=!&|%~^\s]", _outermost(factor))
        wrapper = "I" if dialect == "formulaic" else ""
        factors.append(f"{wrapper}({factor})" if is_compound else factor)
    return ":".join(factors)


def written_whole(term: TermColumns, rows: Rows) -> str:
    return f"nominal({written(term, rows)})" if term.is_nominal else written(term, rows)


def right_side(formula: str) -> str:
    return formula[_outermost(formula).index("~") :]


def edited(
    formula: str,
    rows: Rows,
    replaced: Sequence[str],
    added: Sequence[str],
    after: Sequence[str] = (),
) -> str:
    """Put the `added` terms where the first `replaced` one stood, or `after` those, or last.

    The user's own text stays if it is a plain sum. Otherwise each term is written out.
    """
    outer = _outermost(formula)
    tilde = outer.index("~")
    signs = [tilde, *(sign.start() for sign in re.finditer(r"[+-]", outer) if sign.start() > tilde)]
    parts = [
        formula[a:b].removeprefix("~").strip("+ ") for a, b in pairwise([*signs, len(formula)])
    ]
    parts, gone = [part for part in parts if part], set(map(squeezed, replaced))
    is_plain = not re.search(r"[<>=!&|]|(?<![\w_])\.(?!\w)|-(?!\s*1\b)", outer[tilde:])
    if not (is_plain and gone <= set(map(squeezed, parts))):
        others = [part for part in parts if part.startswith("offset(") or _is_grouping(part)]
        parts = [*(written_whole(term, rows) for term in rows.terms), *others]
        parts += [] if rows.has_intercept else ["- 1"]
    places = [j + 1 for j, part in enumerate(parts) if squeezed(part) in map(squeezed, after)]
    places = [j for j, part in enumerate(parts) if squeezed(part) in gone] or places[-1:]
    place = places[0] if places else len(parts)
    interactions = [code for code in added if ":" in _outermost(code)]
    rest = [part for part in parts[place:] if squeezed(part) not in gone]
    kept = [part for part in parts[:place] if squeezed(part) not in gone]
    parts = [*kept, *(code for code in added if code not in interactions), *rest, *interactions]
    parts.sort(key=_is_grouping)
    right = " ".join(part if part[0] == "-" else f"+ {part}" for part in parts if part != "1")
    return f"{formula[:tilde].strip()} ~ {right.removeprefix('+ ') or 1}"


def _is_grouping(part: str) -> bool:
    """Such terms are no columns of the design, and go last."""
    return part.startswith("strata(") or (part.startswith("(") and "|" in _outermost(part[1:-1]))


def _outermost(code: str) -> str:
    """Blank out whatever lies inside quotes and brackets."""
    text, depth, kept = re.sub(_QUOTED, lambda found: "_" * len(found[0]), code), 0, []
    for character in text:
        depth += character in "([{"
        kept.append("_" if depth else character)
        depth -= character in ")]}"
    return "".join(kept)
