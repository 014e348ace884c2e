"""Values, functions and a caller's variables as text, numbers and NumPy arrays. Private."""

from logitgof.inputs.plain._functions import Lost, LostCodeError
from logitgof.inputs.plain._names import words_in
from logitgof.inputs.plain._scope import scope_from, smallest_stored_scope
from logitgof.inputs.plain._tabulated import Tabulated
from logitgof.inputs.plain._values import from_plain, to_plain

__all__ = [
    "Lost",
    "LostCodeError",
    "Tabulated",
    "from_plain",
    "scope_from",
    "smallest_stored_scope",
    "to_plain",
    "words_in",
]
