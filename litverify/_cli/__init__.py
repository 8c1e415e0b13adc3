"""The `litverify` command. Exit status: 0 pass, 1 fail, 2 bad input, 3 inconclusive."""

import sys
import warnings
from collections.abc import Sequence

from litverify._base.errors import LitverifyError
from litverify._cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    options = parser().parse_args(words)
    options.words = words
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        from litverify._cli import commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            return int(getattr(commands, options.command)(options))
    except LitverifyError as error:
        _say(str(error))
        return 2
    except MemoryError:
        _say("There is not enough memory. Use fewer paths, or save fewer times.")
        return 2
    except KeyboardInterrupt:
        _say("Stopped.")
        return 130


def _say(text: str) -> None:
    print(f"litverify: {text}", file=sys.stderr)
