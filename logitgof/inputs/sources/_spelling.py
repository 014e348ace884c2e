"""Writing names, terms and whole formulas so that they run on the route that they came from."""

import keyword
import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from logitgof.inputs.formulas import TermColumns, parse_expression
from logitgof.inputs.sources._rows import Rows
from logitgof.inputs.sources._source import Dialect

_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
# A condition, a dot, or a minus that removes anything but the intercept.
_BEYOND_A_PLAIN_SUM = re.compile(r"[<>=!&|]|(?<![\w_])\.(?!\w)|-(?!\s*1\b)")


def spelled(name: str, dialect: Dialect) -> str:
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if dialect == "patsy" or "`" in name else f"`{name}`"


def squeezed(code: str) -> str:
    """Return what two spellings of one term share."""
    return re.sub(r"[\s`]", "", code).replace("^", "**")


def written(term: TermColumns, rows: Rows) -> str:
    """Put back the backticks and brackets that a term's name has lost."""
    dialect = rows.source.dialect
    if rows.source.terms is None:
        return spelled(term.name, dialect)
    factors = []
    for factor, variables in zip(term.factors, term.variables, strict=True):
        needing_quotes = sorted(
            (name for name in variables if spelled(name, dialect) != name), key=len
        )
        if needing_quotes and not any(mark in factor for mark in ("`", "Q(")):
            names = "|".join(map(re.escape, reversed(needing_quotes)))
            pattern = rf"(?<![\w.])({names})(?![\w.])"
            factor = re.sub(pattern, lambda match: spelled(match[1], dialect), factor)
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
    tilde = _outermost(formula).index("~")
    right = formula[tilde:]
    gone = set(map(squeezed, replaced))
    parts = _summands(right)
    is_plain = not _BEYOND_A_PLAIN_SUM.search(_outermost(formula)[tilde:])
    if not (is_plain and gone <= set(map(squeezed, parts))):
        parts = _written_out(parts, rows)
    place = _insertion_place(parts, gone, set(map(squeezed, after)))
    earlier = [part for part in parts[:place] if squeezed(part) not in gone]
    later = [part for part in parts[place:] if squeezed(part) not in gone]
    interactions = [code for code in added if ":" in _outermost(code)]
    main_effects = [code for code in added if code not in interactions]
    parts = sorted([*earlier, *main_effects, *later, *interactions], key=_is_grouping)
    right = " ".join(part if part[0] == "-" else f"+ {part}" for part in parts if part != "1")
    return f"{formula[:tilde].strip()} ~ {right.removeprefix('+ ') or 1}"


def with_only(rows: Rows, terms: Sequence[str], variables: Collection[str]) -> str:
    """Write the formula of an intercept and some `terms`, with the offsets and groups of the rows.

    A random term keeps its slopes only if those are of these `variables`.
    """
    formula = str(rows.source.formula)
    tilde = _outermost(formula).index("~")
    parts = list(terms)
    for part in _summands(formula[tilde:]):
        if part.startswith(("offset(", "strata(")):
            parts.append(part)
        elif _is_grouping(part):
            bar = _outermost(part[1:-1]).index("|") + 1
            slopes = parse_expression(part[1:bar], rows.source.used_columns).columns
            groups = part[bar:-1].lstrip("| ")
            parts.append(part if slopes and set(slopes) <= set(variables) else f"(1 | {groups})")
    return f"{formula[:tilde].strip()} ~ {' + '.join(dict.fromkeys(parts)) or 1}"


def _summands(right: str) -> list[str]:
    """Split a right side, from its tilde on, at the outermost signs. A part keeps its minus."""
    signs = [sign.start() for sign in re.finditer(r"[+-]", _outermost(right))]
    spans = pairwise([0, *signs, len(right)])
    parts = [right[start:end].removeprefix("~").strip("+ ") for start, end in spans]
    return [part for part in parts if part]


def _written_out(parts: list[str], rows: Rows) -> list[str]:
    """List each of the model's terms, and those of the user's `parts` that have no columns."""
    summands = [written_whole(term, rows) for term in rows.terms]
    summands += [part for part in parts if part.startswith("offset(") or _is_grouping(part)]
    if not rows.has_intercept:
        summands.append("- 1")
    return summands


def _insertion_place(parts: list[str], gone: set[str], after: set[str]) -> int:
    """Return where the first part that is `gone` stood, or the place `after` those, or the end."""
    keys = list(map(squeezed, parts))
    if replaced := [place for place, key in enumerate(keys) if key in gone]:
        return replaced[0]
    return max((place + 1 for place, key in enumerate(keys) if key in after), default=len(parts))


def _is_grouping(part: str) -> bool:
    """Say whether a part is strata() or a random term, which have no columns and go last."""
    return part.startswith("strata(") or (part.startswith("(") and "|" in _outermost(part[1:-1]))


def _outermost(code: str) -> str:
    """Blank out whatever lies inside quotes and brackets."""
    unquoted = re.sub(_QUOTED, lambda match: "_" * len(match[0]), code)
    depth = 0
    kept = []
    for character in unquoted:
        if character in "([{":
            depth += 1
        kept.append("_" if depth else character)
        if character in ")]}":
            depth -= 1
    return "".join(kept)
