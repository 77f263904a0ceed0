"""What all commands share: results go to standard output, the rest to standard error, and a mistake gets one line."""

import argparse
import atexit
import functools
import gc
import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from ppgjax.errors import InputError
from ppgjax.io.paths import on_disk
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.runs.store.outputs import check_path


class Parser(argparse.ArgumentParser):
    """An argument parser that reports a mistake like any other bad input, in one line."""

    def error(self, message: str) -> NoReturn:
        """Raise InputError, where argparse would print the usage and exit."""
        raise InputError(f"{message}; see `{self.prog} --help`")


def add_trust_option(parser: argparse.ArgumentParser) -> None:
    """Add --trust-code, without which a run that names a user's own module is refused."""
    parser.add_argument("--trust-code", action="store_true", help="import the modules that a run folder names")


def output_file(name: str) -> Path:
    """The `type` of an option that names a file to write. It refuses a run's own files."""
    try:
        check_path(path := on_disk(name, "this file"))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None  # Argparse hides the message of any other error.
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent} to write {name} in; make it first")
    return path


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _tune_process() -> None:
    """Settings that save time, for when ppgjax runs as a program and not inside another."""
    gc.set_threshold(600_000)  # Imports and tracing make nearly so many objects, and little garbage.
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # Or NumPy's and SciPy's idle threads spin.
    reuse_freed_memory()


def guarded(command: Callable[[Sequence[str] | None], None]) -> Callable[..., int]:
    """Turn a command into an entry point that logs to standard error and reports mistakes without a traceback.

    Both take the command line's arguments, or None for those of the process. The entry point returns an exit status: 0
    on success, 2 after an InputError or OSError, and 130 if interrupted.
    """

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def entry_point(words: Sequence[str] | None = None) -> int:
        log, handler = logging.getLogger("ppgjax"), logging.StreamHandler()
        handler.setFormatter(_Formatter())
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
        if words is None:
            _tune_process()
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *details, **more: log.warning("%s", message)
                command(words)
        except BrokenPipeError:  # The program reading our output, such as `head`, has stopped. That is no error.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, OSError) as error:
            print("error:", *str(error).splitlines(), file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        finally:
            log.removeHandler(handler)
            log.propagate = True
        return 0

    return entry_point
