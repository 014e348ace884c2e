"""The package's errors and its warning."""

import re
import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """The input is malformed. The message says what was found and what to do."""

    def __init__(self, *arguments: object) -> None:
        # A message may quote any of the user's objects, whose address says nothing.
        address = re.compile(r" at 0x[0-9a-fA-F]+")
        super().__init__(
            *(address.sub("", text) if isinstance(text, str) else text for text in arguments)
        )


class InfeasibleTestError(ValueError):
    """The input is sound but admits no test, or an exact computation is past its budget."""


class ApproximationWarning(UserWarning):
    """A method that was asked for by name is outside the range where it can be trusted."""


def warn_approximation(message: str) -> None:
    """Warn at the user's line, however deep in the package the call is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("logitgof."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ApproximationWarning, stacklevel=level)


class DesignSizeError(InputError, InfeasibleTestError):
    """A design is past the stated limit. A slip in the formula is as likely as a real need."""


class NotNumbersError(InputError):
    """A column that must hold numbers does not. `column` is its name as a message shows it."""

    def __init__(self, column: str, complaint: str) -> None:
        super().__init__(f"{column} {complaint}")
        self.column, self.complaint = column, complaint

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.column, self.complaint)


class KeywordError(InputError, TypeError):
    """A call has an argument that it does not take."""


class UnavailableError(InputError, InfeasibleTestError, AttributeError):
    """A model has no such test or member. As an AttributeError it lets ``hasattr`` answer."""


class OnlyClassesError(InputError):
    """Predictions are all 0 or 1, as a classifier's or a diagnostic test's results are."""


class TooFewClustersError(InputError, InfeasibleTestError):
    """The labels may be the wrong column, or the clusters really too few."""
