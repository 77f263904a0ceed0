"""Windows of a fixed length with three channels, as VGTL-net and the 1D ResNets cut them."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Window
from ppgjax.errors import InputError, choose
from ppgjax.tasks.screening import SCREENS

log = logging.getLogger(__name__)

CHANNELS: dict[str, Callable[[Window], np.ndarray]] = {
    "ppg": lambda window: window.smooth,
    "ecg": lambda window: window.signals["ecg"],
    "inverted": lambda window: -window.smooth,
    "dppg": lambda window: np.gradient(window.smooth),
}
WITH_ECG, WITHOUT_ECG = ("ppg", "ecg", "dppg"), ("ppg", "inverted", "dppg")


def check(settings: ConfigDict) -> None:
    """Raise InputError if windows cannot be cut or screened as a config asks."""
    choose(dict.fromkeys(SCREENS), settings.screen, "task.screen")
    for name in settings.channels:
        choose(CHANNELS, name, "channel in task.channels")
    if len(settings.channels) not in (0, 3):
        raise InputError("task.channels takes three names, for red, green and blue, such as ppg,inverted,dppg")


def resolve_channels(settings: ConfigDict, source: Source) -> dict[str, Any]:
    """Choose the channels if a config leaves them open: the paper's if most recordings have an ECG."""
    if settings.channels:
        return {}
    has_ecg = source.probe(lambda recording: "ecg" in recording.signals)
    channels = WITH_ECG if 2 * sum(has_ecg) > len(has_ecg) else WITHOUT_ECG
    log.info("The three channels are %s", ", ".join(channels))
    return {"task.channels": channels}


def sensors(settings: ConfigDict) -> tuple[str, ...]:
    """Name the recorded signals that the channels are made of."""
    return ("ppg", "ecg") if "ecg" in settings.channels else ("ppg",)


def cut(stretch: Window, settings: ConfigDict) -> list[Window]:
    """Low-pass a stretch at `task.lowpass_hz`, and cut it into consecutive windows of `task.samples`."""
    return stretch.smoothed(settings.lowpass_hz).tile(settings.samples)


def signals(windows: Sequence[Window], settings: ConfigDict) -> Float[np.ndarray, "windows channels samples"]:
    """Compute the channels of some windows."""
    return np.array([[CHANNELS[name](window) for name in settings.channels] for window in windows])
