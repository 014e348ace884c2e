"""Values, functions and a caller's variables as text, numbers and NumPy arrays. Private."""

from logitgof.inputs.plain._functions import Lost, LostCodeError
from logitgof.inputs.plain._scope import PickledScope, least_scope, scope_from, words_in
from logitgof.inputs.plain._tabulated import Tabulated
from logitgof.inputs.plain._values import from_plain, to_plain

__all__ = [
    "Lost",
    "LostCodeError",
    "PickledScope",
    "Tabulated",
    "from_plain",
    "least_scope",
    "scope_from",
    "to_plain",
    "words_in",
]
