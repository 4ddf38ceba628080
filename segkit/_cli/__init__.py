"""The `segkit` command. Heavy modules are imported only once the arguments have been parsed."""

import signal
import sys
from collections.abc import Sequence

from .._app.jobs import JOBS
from .._core.errors import USER_ERRORS, explain
from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = parse(sys.argv[1:] if argv is None else argv)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from . import commands

        try:
            name = "run_job" if arguments.command in JOBS else arguments.command
            code: int = getattr(commands, name)(arguments)
        except USER_ERRORS as error:
            print(f"segkit: {explain(error)}{_notes(error)}", file=sys.stderr)
            return 2
    except KeyboardInterrupt as stop:
        print(f"segkit: interrupted{_notes(stop) or '; finished files were kept'}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return code


def _notes(error: BaseException) -> str:
    return "".join(f"; {note}" for note in getattr(error, "__notes__", ()))
