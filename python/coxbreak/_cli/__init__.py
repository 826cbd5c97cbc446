"""The command line: how a run starts and ends."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from coxbreak._cli.arguments import build_parser
from coxbreak._cli.commands import COMMANDS
from coxbreak._errors import CoxbreakWarning, DataError

# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run `coxbreak` with `argv`, by default the process's own, and return its exit status."""
    try:
        status = _run(argv)
        print(end="", flush=True)
    except DataError as error:
        _say("error", str(error))
        return 1
    except MemoryError:
        _say("error", "Out of memory; use fewer rows or terms.")
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_stdout()
        return _PIPE_CLOSED
    except OSError as error:
        _discard_stdout()
        _say("error", str(error))
        return 1
    return status


def _run(argv: Sequence[str] | None) -> int:
    with _without_plot_backend(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CoxbreakWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            options = vars(build_parser().parse_args(argv))
        except SystemExit as stop:
            return int(stop.code or 0)
        try:
            outputs = COMMANDS[options.pop("command")](options)
        except DataError:
            _say_warnings(caught)
            raise
    outputs.save()
    try:
        outputs.show()
    finally:
        _say_warnings(caught)
    return 0


def _say_warnings(caught: list[warnings.WarningMessage]) -> None:
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", text)


@contextmanager
def _without_plot_backend() -> Iterator[None]:
    """A notebook passes on its own backend, and matplotlib will not load if that is not installed.

    Figures go straight to files, which needs none.
    """
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def _say(kind: str, text: str) -> None:
    line = "".join(char if char.isprintable() else " " for char in text)
    print(f"coxbreak: {kind}: {line}", file=sys.stderr)


def _discard_stdout() -> None:
    """Otherwise Python flushes it once more on exit, and reports the same failure."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
