"""Import the optional libraries of the `devices` extra, and pass on the errors that they log."""

import contextlib
import importlib
import logging
import logging.handlers
import sys
from collections.abc import Iterator
from typing import Any

from ppgjax.errors import InputError
from ppgjax.io.readers.contents import Notes


@contextlib.contextmanager
def library(name: str, notes: Notes) -> Iterator[Any]:
    """Import a library for a `with` block. At a damaged file it logs an error and reads on: that becomes a warning."""
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f"this format needs {error.name}; install it with pip install 'ppgjax[devices]'") from None
    logger, captured = logging.getLogger(name), logging.handlers.BufferingHandler(sys.maxsize)
    captured.setLevel(logging.ERROR)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [captured], False
    try:
        yield module
    finally:
        logger.handlers, logger.propagate = before
    if captured.buffer:
        notes.warn(f"Part of the file may be damaged; {name} says: {' '.join(captured.buffer[0].getMessage().split())}")
