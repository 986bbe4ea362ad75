"""What all commands share: messages on standard error, and exit statuses."""

import codecs
import signal
import sys
import warnings
from collections.abc import Callable
from functools import cache, wraps
from io import TextIOWrapper
from typing import Any

import typer

from pvrf_sim.basics.errors import DataWarning, FitError, InputError

FAILED_FITS = 1
BAD_INPUT = 2
INTERRUPTED = 130

_SPELLINGS = {"τ": "tau", "Δ": "Delta", "χ": "chi", "−": "-", "≤": "<=", "≥": ">=", "±": "+/-"}


def notify(message: str) -> None:
    typer.echo(message, err=True)


def comma_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def use_ascii_fallback() -> None:
    """Prints characters that the console's encoding lacks in ASCII, such as tau for τ."""
    codecs.register_error(__name__, _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors=__name__)


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(str.maketrans(_SPELLINGS))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def interrupt_on_termination() -> None:
    """Makes a batch scheduler's SIGTERM, and a closed terminal's SIGHUP, act as Ctrl-C does."""
    is_stopping = False

    def interrupt(*_: object) -> None:
        nonlocal is_stopping
        # Schedulers often send the signal twice, and the second must not cut the saving short.
        if not is_stopping:
            is_stopping = True
            raise KeyboardInterrupt

    for number in filter(None, [signal.SIGTERM, getattr(signal, "SIGHUP", None)]):
        # A signal that is already ignored, as SIGHUP is under nohup, stays ignored.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, interrupt)


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Wraps a command so that each warning is printed once, and bad input gives no traceback."""

    @wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        use_ascii_fallback()
        show_once = cache(lambda text: notify(f"warning: {text}"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", DataWarning)
                warnings.showwarning = lambda message, *_, **__: show_once(str(message))
                command(*args, **kwargs)
        except InputError as error:
            raise _exit(f"error: {error}", BAD_INPUT) from None
        except FitError as error:
            raise _exit(f"error: {error}", FAILED_FITS) from None
        except MemoryError:
            raise _exit("error: out of memory. What was saved is kept.", BAD_INPUT) from None
        except BrokenPipeError:
            # The output was piped to a command such as head. Typer handles this by exiting quietly.
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise _exit(f"error: {where}{error.strerror or error}", BAD_INPUT) from None
        except KeyboardInterrupt:
            raise _exit("Interrupted.", INTERRUPTED) from None

    return guarded


def _exit(message: str, status: int) -> typer.Exit:
    notify(message)
    return typer.Exit(status)
