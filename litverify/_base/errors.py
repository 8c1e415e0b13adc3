"""The errors that litverify raises on purpose."""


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
