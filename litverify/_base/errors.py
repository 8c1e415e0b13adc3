"""The errors that litverify raises on purpose, and its warnings."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """As from the nearest line of the user's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("litverify", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class LitverifyError(Exception):
    """The root of every error that litverify raises on purpose."""


class InputError(LitverifyError, ValueError):
    """An argument or a file cannot be used. The message names the value and the cause."""


class ExpressionError(InputError):
    """f or g cannot be read."""


class AssumptionError(InputError):
    """The equation breaks an assumption of the method that was asked for.

    `assumption` is the paper's number (1, 2 or 3), or None for a condition that is not the paper's.
    """

    def __init__(self, message: str, assumption: int | None = None) -> None:
        super().__init__(message)
        self.assumption = assumption


class LimitError(InputError):
    """The request passes a stated limit on size or cost."""
