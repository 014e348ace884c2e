"""The blocks that a formula names after a bar, as in ``y ~ group | block``."""

import re

import numpy as np
import pandas as pd

from logitgof.core import Array, InfeasibleTestError, InputError, counted, quoted
from logitgof.inputs.formulas import ModelFrame, parse_expression
from logitgof.inputs.frames import names_in, to_labels

# Text in quotes or backticks, in which nothing counts; a bracket; or a bar.
_TOKENS = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[()\[\]|]""")


def split_at_the_bar(formula: str) -> tuple[str, str | None]:
    """Return the formula without its blocks, and their expression if it has one."""
    depth = 0
    for token in _TOKENS.finditer(formula if isinstance(formula, str) else ""):
        depth += (token[0] in "([") - (token[0] in ")]")
        if token[0] == "|" and depth == 0 and "~" in formula[: token.start()]:
            return formula[: token.start()], formula[token.end() :]
    return formula, None


def block_codes(frame: ModelFrame, expression: str) -> Array:
    """Return the block of each of the frame's rows, or -1 if its label is missing."""
    node = parse_expression(expression.strip(), names_in(frame.data))
    if node.kind == "binary" and not node.is_binary("//") and not node.is_binary("%%"):
        raise InputError(
            f"The blocks must be one column, not {quoted(node.text)}. To cross several, write "
            "interaction(a, b)."
        )
    return np.asarray(to_labels(frame.labels(node, may_be_missing=True)).cat.codes)


def informative(blocks: Array, groups: Array, noun: str, lack: str) -> tuple[Array, list[str]]:
    """Mark the rows of the blocks that have two `groups` or more, and count the others in notes.

    `noun` is the word for a block, and `lack` says what the others have.
    """
    is_known = blocks >= 0
    kinds = pd.Series(groups[is_known]).groupby(blocks[is_known]).nunique()
    if not (kinds > 1).any():
        raise InfeasibleTestError(f"Every {noun} has {lack}, so there is nothing to compare.")
    notes = []
    if missing := int(np.sum(~is_known)):
        notes.append(f"Dropped {counted(missing, 'row')} whose {noun} is missing.")
    if idle := int(np.sum(kinds == 1)):
        plural = "strata" if noun == "stratum" else f"{noun}s"
        notes.append(f"Left out {counted(idle, noun, plural)} with {lack}, which can add nothing.")
    return np.isin(blocks, kinds.index[kinds > 1]), notes
