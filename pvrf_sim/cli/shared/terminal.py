"""What all commands share: messages on standard error, and exit statuses."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from pvrf_sim.errors import DataWarning, FitError, InputError

FAILED_FITS = 1
BAD_INPUT = 2
INTERRUPTED = 130


def notify(message: str) -> None:
    typer.echo(message, err=True)


def comma_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Give a user's mistake one message and an exit status, in place of a traceback."""

    @wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", DataWarning)
                warnings.showwarning = _show_warning
                command(*args, **kwargs)
        except InputError as error:
            raise _exit(f"error: {error}", BAD_INPUT) from None
        except FitError as error:
            raise _exit(f"error: {error}", FAILED_FITS) from None
        except BrokenPipeError:
            raise  # as in `| head`; typer ends quietly
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise _exit(f"error: {where}{error.strerror or error}", BAD_INPUT) from None
        except KeyboardInterrupt:
            raise _exit("Interrupted.", INTERRUPTED) from None

    return guarded


def _exit(message: str, status: int) -> typer.Exit:
    notify(message)
    return typer.Exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    notify(f"warning: {message}")
