"""Vascular age from the demodulated waveform (Dall'Olio et al. 2020), as the VGTL-net paper compares with it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy
from flax import nnx
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.config.fields import Field, when_unset
from ppgjax.config.ranges import (
    SOME_SECONDS,
    WIDTH,
    whole,
)
from ppgjax.data.windows import Window
from ppgjax.errors import InputError
from ppgjax.models.heads import Network
from ppgjax.models.waveform.dallolio import DallolioNet
from ppgjax.runs.method import Method
from ppgjax.tasks import fields, networks, pulses
from ppgjax.tasks.explainers import Explainer
from ppgjax.tasks.targets import Target

FIELDS = (
    *fields.PULSES,
    Field("task.average_seconds", "The span of the moving average and of the envelope's smoothing", SOME_SECONDS),
    Field("model.depth", "The number of convolutions", whole(1, 1000), read_if=when_unset("model.name")),
    Field("model.width", "Their width in samples", WIDTH, read_if=when_unset("model.name")),
)


class DallolioAge(pulses.PulseTask):
    """Estimates age from each demodulated pulse, with a stack of 1D convolutions."""

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        if self.settings.average_seconds * self.settings.fs < 2:
            raise InputError("task.average_seconds must span several samples; use about 1")
        networks.check_own_network(config)

    def cut(self, stretch: Window) -> list[Window]:
        """Demodulate the stretch. The pulses are found in the PPG itself, so they are those of `vgtl_age`."""
        level = demodulate(stretch.signals["ppg"], stretch.fs, self.settings.average_seconds)
        return super().cut(replace(stretch, signals={**stretch.signals, "demodulated": level}))

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        padded = [pulses.to_length(window.signals["demodulated"], self.settings.samples) for window in windows]
        return {"pulse": np.array(padded, np.float32)}

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Pass the pulses on, as (batch, samples)."""
        return inputs["pulse"]

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> Network:
        model = self.config.model
        body = model.name or DallolioNet(self.settings.samples, model.depth, model.width, rngs=rngs)
        return networks.with_heads(self, body, targets, rngs)


def demodulate(x: Float[np.ndarray, " n"], fs: float, seconds: float) -> Float[np.ndarray, " n"]:
    """Remove a signal's drift and its changes of amplitude.

    The signal less its centred moving average is divided by its Hilbert envelope, smoothed by the same average.

    >>> tone = 500 + 40 * np.sin(2 * np.pi * np.arange(1000) / 17)
    >>> round(float(demodulate(tone, 50.0, 1.0)[400:600].max()), 1)
    1.0
    """
    width = 2 * round(seconds * fs / 2) + 1  # Only an odd width has a centre.
    wave = x - scipy.ndimage.uniform_filter1d(x, width)
    analytic = scipy.signal.hilbert(wave, scipy.fft.next_fast_len(len(x)))[: len(x)]
    envelope = scipy.ndimage.uniform_filter1d(np.abs(analytic), width)
    return np.divide(wave, envelope, out=np.zeros(len(x)), where=envelope > 0)


METHOD = Method(DallolioAge, FIELDS, ignores=("data.ecg", *fields.OF_THE_ARTERIAL_LINE), explainer=Explainer())
