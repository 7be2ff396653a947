"""How the program ends when it has no verdict to give.

Python and click both exit with 1 on any trouble. Here 1 means `refuted`, so every other ending has another code.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import click

from ..errors import InputError, dotted

BAD_INPUT = 2  # also a file or a stream that cannot be read or written
INTERNAL_ERROR = 70  # EX_SOFTWARE of <sysexits.h>
INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it
_WANTS_TRACEBACK = "OBSDESIGN_TRACEBACK"


def show(text: str, *, err: bool = False) -> None:
    """Prints a result. A character that the stream cannot encode becomes a question mark."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        click.echo(text.encode(encoding, "replace").decode(encoding), err=err)
    except OSError as error:
        _discard(stream)
        name = "standard error" if err else "standard output"
        fix = "Its reader has stopped." if isinstance(error, BrokenPipeError) else "Send it elsewhere."
        raise InputError(f"{name} cannot be written: {error.strerror or error}. {fix}") from None


def tell(text: str, *, err: bool = True) -> None:
    """Prints a message about a failure, if it can. The exit code is the same either way."""
    with contextlib.suppress(InputError):
        show(text.encode("utf-8", "backslashreplace").decode("utf-8"), err=err)


def _discard(stream: Any) -> None:
    """Python flushes its streams once more as it ends, and would turn a second failure into the exit code 120."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _end(code: int, message: str, answer: dict[str, Any] | None) -> NoReturn:
    """`answer` is the object to print under --json."""
    if answer is not None:
        tell(json.dumps(answer), err=False)
    tell(message)
    if sys.stdout is not None:
        try:
            sys.stdout.flush()
        except OSError:
            _discard(sys.stdout)
    sys.exit(code)


def _refuse(error: InputError, as_json: bool) -> NoReturn:
    place = {"file": error.file, "line": error.line, "key": dotted(error.key) or None}
    _end(BAD_INPUT, str(error), {"verdict": "invalid", "reason": str(error), **place} if as_json else None)


def _of_the_system(error: OSError) -> InputError:
    cause = error.strerror or error
    if error.filename is not None:
        return InputError(f"cannot be used: {cause}. Check the name and the folder.", file=str(error.filename))
    return InputError(f"reading or writing failed: {cause}. Check the current folder, and where the output goes.")


def _give_up(error: BaseException, as_json: bool) -> NoReturn:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    reason = (
        f"internal error in {Path(frame.filename).name}:{frame.lineno}: {type(error).__name__}: {error}. "
        f"This says nothing about the gains. Please report it; {_WANTS_TRACEBACK}=1 shows the details."
    )
    if os.environ.get(_WANTS_TRACEBACK):
        tell("".join(traceback.format_exception(error)))
    _end(INTERNAL_ERROR, reason, {"verdict": "failed", "reason": reason} if as_json else None)


@contextlib.contextmanager
def ending_clearly(*, as_json: bool = False, may_exit: bool = True) -> Iterator[None]:
    """Turns whatever goes wrong in a block into a message and an exit code other than 1.

    Without `may_exit`, a call of `sys.exit` in the block comes from some library, and is a failure too.
    """
    try:
        yield
    except (click.UsageError, click.exceptions.Exit):  # click ends these with 2, and with 0 after --help
        raise
    except InputError as error:
        _refuse(error, as_json)
    except MemoryError:
        _refuse(InputError("the problem does not fit in memory. Reduce the model."), as_json)
    except OSError as error:
        _refuse(_of_the_system(error), as_json)
    except BaseException as error:  # a panic in a solver's Rust code is no Exception
        if may_exit and isinstance(error, SystemExit):
            raise
        if _is_interrupt(error):
            _end(INTERRUPTED, "interrupted; no file was left half written.", None)
        _give_up(error, as_json)


def _is_interrupt(error: BaseException) -> bool:
    """Ctrl-C during the import of a compiled module can come out as an ImportError."""
    return any(isinstance(own, KeyboardInterrupt | click.Abort) for own in (error, error.__cause__, error.__context__))


class Program(click.Group):
    """Guards each step that click would itself end with 1: parsing, which prints --help, and running a command."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        with ending_clearly():
            return super().main(*arguments, **options)

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        with ending_clearly():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with ending_clearly():
            return super().invoke(ctx)
