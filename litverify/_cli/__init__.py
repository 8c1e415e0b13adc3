"""The `litverify` command. Exit status: 0 pass, 1 fail, 2 bad input, 3 inconclusive, 70 internal error."""

import os
import signal
import sys
import threading
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from litverify._base.console import printable, say
from litverify._base.errors import LitverifyError
from litverify._base.heartbeat import Heartbeat
from litverify._cli.arguments import parse
from litverify._cli.examples import example
from litverify._cli.spelling import respelled

INTERNAL_ERROR = 70
"""EX_SOFTWARE of sysexits.h."""


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds as Ctrl-C does, so that no part file is left."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="litverify")
    options = Namespace()
    try:
        with _stopping_cleanly():
            options = parse(list(sys.argv[1:] if argv is None else argv))
            status = _run(options)
            sys.stdout.flush()
            return status
    except LitverifyError as error:
        say(respelled(str(error), vars(options)))
        return 2
    except MemoryError:
        say("There is not enough memory. Use fewer paths, or save fewer times.")
        return 2
    except KeyboardInterrupt as stop:
        say("Stopped.")
        return 143 if isinstance(stop, _Terminated) else 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        say(f"The system refused a file or a stream: {error}.")
        return 2
    except Exception:
        print(printable(traceback.format_exc(), sys.stderr), file=sys.stderr)
        say("This is an error in litverify, and no verdict. Please report it with the lines above.")
        return INTERNAL_ERROR


def _run(options: Namespace) -> int:
    if options.command == "example":
        return example(options.name)
    with Heartbeat(), warnings.catch_warnings():
        from litverify._cli.commands import COMMANDS

        warnings.showwarning = lambda message, *_: say(respelled(f"warning: {message}", vars(options)))
        return COMMANDS[options.command](options)


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _Terminated

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
