"""Classes of blood pressure from Hilbert–Huang spectra of the PPG and its first two derivatives."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from ppgjax.config.common import COMMON
from ppgjax.config.fields import Field
from ppgjax.config.ranges import (
    NOT_NEGATIVE,
    POSITIVE,
    SEED,
    SHARE_BELOW_1,
    limits,
    whole,
)
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.models import attribution
from ppgjax.runs.method import Method
from ppgjax.signal.decomposition.modes import eemd
from ppgjax.signal.filters import bandpass
from ppgjax.signal.hilbert import compiled_instantaneous, spectrum
from ppgjax.tasks import augmentation, encodings, fields, networks
from ppgjax.tasks.base import Task
from ppgjax.tasks.explainers import ImageExplainer, Traced
from ppgjax.tasks.labels import channels_for, plausible, read_number
from ppgjax.tasks.targets import Category, Target

log = logging.getLogger(__name__)

TARGET = "bp_class"
JNC7 = ("NT", "PHT", "HT")
# The pressures at which prehypertension and hypertension start.
JNC7_SBP_MMHG, JNC7_DBP_MMHG = (120, 140), (80, 90)
# The channels that `cut` adds to a window, and how many of them each kind of image shows.
WAVES = ("filtered", "velocity", "acceleration")
IMAGE_CHANNELS = {"ppg": 1, "ppg_plus": 3}
# The amplitude of a sine of unit variance.
FULL_BRIGHTNESS = math.sqrt(2)
SHORTEST_SECONDS = 2

FIELDS = (
    fields.SAMPLES,
    COMMON["train.loss"].only(fields.OWN_LOSS),
    *fields.PRESSURE_LIMITS,
    Field("task.pulse_pressure_limits", "Windows outside these mmHg are dropped", limits(NOT_NEGATIVE)),
    Field("task.band_limits", "The band-pass, in Hz", limits(POSITIVE)),
    Field("task.trials", "`eemd`'s `trials`", whole(1, 100000)),
    Field("task.noise", "`eemd`'s `noise`", NOT_NEGATIVE),
    Field("task.sifts", "`eemd`'s `sifts`", whole(1, 100000)),
    Field("task.modes", "`eemd`'s `modes`", whole(2, 100)),
    Field("task.seed", "Decides EEMD's noise", SEED),
    Field("task.mode_limits", "Modes with a mean frequency outside these Hz are dropped", limits(NOT_NEGATIVE)),
    Field("classes", "The classes, such as `NT+PHT,HT`; of two, the second is positive", shared=True),
    Field("image.channels", "`ppg`, or `ppg_plus` with two derivatives", shared=True),
    Field("image.size", "Pixels a side", whole(4, 10000)),
    Field("image.max_hz", "The top of the frequency axis", POSITIVE),
    Field("image.crop", "The largest share that is cut off a side", SHARE_BELOW_1),
    Field("image.flip", "Reverse time in half of the training images"),
    Field("image.roll", "Start each training image at a random time, and wrap it round", if_missing=False),
)


def jnc7(sbp: float, dbp: float) -> str:
    """Classify a pressure in mmHg under JNC7 (Chobanian et al. 2003). The higher class of the two wins.

    >>> jnc7(119.0, 79.0), jnc7(120.0, 70.0), jnc7(125.0, 90.0)
    ('NT', 'PHT', 'HT')
    """
    return JNC7[max(np.digitize(sbp, JNC7_SBP_MMHG), np.digitize(dbp, JNC7_DBP_MMHG))]


class HhtHypertension(Task):
    """Estimates a JNC7 class from the spectrum of each window.

    The cache holds every class and all three waves, so changing `classes` or `image` needs no new decomposition.
    """

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        networks.check_backbone(config.model.name)
        self.image = config.image
        self.wave_count = choose(IMAGE_CHANNELS, self.image.channels, "image.channels")
        self.groups = _groups(config.classes)
        if not 0 < self.settings.band_limits[0] < self.settings.band_limits[1] < self.settings.fs / 2:
            raise InputError("task.band_limits must lie above 0 Hz and below half of task.fs")

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Shorten the windows for a data set of shorter recordings, such as PPG-BP."""
        seconds = float(np.median(source.probe(lambda recording: recording.seconds) or 0.0))
        samples = math.floor(seconds * config.task.fs)
        if seconds >= SHORTEST_SECONDS and samples < config.task.samples:
            log.warning("these recordings last only %.1f s, so task.samples is cut to %d", seconds, samples)
            return {"task.samples": samples}
        return {}

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        return channels_for(recording, ("sbp", "dbp"))

    def cut(self, stretch: Window) -> list[Window]:
        """Band-pass the stretch and cut it. What is left over is shared between its ends, where the filter rings."""
        samples = self.settings.samples
        if len(stretch) < samples:
            return []
        filtered = bandpass(stretch.signals["ppg"], stretch.fs, *self.settings.band_limits)
        velocity = np.gradient(filtered)
        waves = dict(zip(WAVES, (filtered, velocity, np.gradient(velocity)), strict=True))
        whole = Window({**stretch.signals, **waves}, stretch.fs, stretch.start)
        return whole.part(len(whole) % samples // 2, len(whole)).tile(samples)

    def label(self, recording: Recording, window: Window) -> Labels | str:
        sbp, dbp = (read_number(recording, window, name) for name in ("sbp", "dbp"))
        if not plausible({"sbp": sbp, "dbp": dbp, "pulse_pressure": sbp - dbp}, self.settings):
            return "pressure limits"
        return {TARGET: jnc7(sbp, dbp)}

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Decompose the waves, and store instantaneous amplitude and frequency as (windows, waves, modes, samples)."""
        settings = self.settings
        waves = encodings.standardised(np.array([[window.signals[name] for name in WAVES] for window in windows]))
        key = jax.random.key(settings.seed)
        modes = eemd(waves, key, settings.trials, noise=settings.noise, modes=settings.modes, sifts=settings.sifts)
        # A window at a time, so that neither rounding nor compilation depends on the batch.
        pairs = [compiled_instantaneous(imfs, settings.fs) for imfs in np.asarray(modes)[:, :, :-1]]
        amplitude, frequency_hz = np.array(pairs).swapaxes(0, 1)
        amplitude *= _in_band(amplitude, frequency_hz, *settings.mode_limits)
        return {"amplitude": amplitude.astype(np.float16), "frequency_hz": frequency_hz.astype(np.float16)}

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the examples of the config's `classes`, and merge those that it joins with a plus sign."""
        chosen = table.assign(**{TARGET: table[TARGET].map(self.groups)}).dropna(subset=TARGET)
        if chosen.empty:
            raise InputError(
                f"every window is {table[TARGET].iloc[0]}, which `classes` leaves out; change it, or the data"
            )
        return chosen

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Draw the spectra and crop them: at random in training, and otherwise in the centre."""
        size, crop = self.image.size, self.image.crop
        images = self.spectra(inputs)
        if key is None:
            images = augmentation.centre_crop(images, size, crop)
        else:
            crop_key, flip_key = jax.random.split(key)
            images = augmentation.random_crop(images, crop_key, size, crop)
            images = augmentation.random_flip(images, flip_key) if self.image.flip else images
            if self.image.roll:
                images = augmentation.random_roll(images, jax.random.fold_in(key, 2))
        return jnp.broadcast_to(images, (len(images), size, size, 3))

    def spectra(self, inputs: Mapping[str, Array]) -> Float[Array, "batch rows columns channels"]:
        """Draw the spectra before they are cropped."""
        amplitude, frequency_hz = (inputs[name][:, : self.wave_count] for name in ("amplitude", "frequency_hz"))
        images = spectrum(amplitude, frequency_hz, (self.image.size, self.image.size), self.image.max_hz)
        # The root lets the weak harmonics show beside the pulse.
        return jnp.sqrt(jnp.minimum(images / FULL_BRIGHTNESS, 1)).transpose(0, 2, 3, 1)[:, ::-1]

    def targets(self, training: pd.DataFrame) -> list[Target]:
        return [Category.fit(training[TARGET], self.config.classes)]


def _groups(classes: Sequence[str]) -> dict[str, str]:
    """For each JNC7 class, the one of `classes` that it falls in.

    >>> _groups(["NT+PHT", "HT"])
    {'NT': 'NT+PHT', 'PHT': 'NT+PHT', 'HT': 'HT'}
    """
    members = [(member, name) for name in classes for member in name.split("+")]
    groups = dict(members)
    if len(classes) < 2 or len(groups) < len(members) or not set(groups) <= set(JNC7):
        raise InputError(f"classes takes two or three groups of {', '.join(JNC7)}, each used once, such as NT+PHT,HT")
    return groups


def _in_band(amplitude: np.ndarray, frequency_hz: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """Whether each mode's mean frequency, weighted by energy, is that of a pulse: slower is baseline, faster noise."""
    energy = amplitude**2
    total, moment = energy.sum(-1, keepdims=True), (energy * frequency_hz).sum(-1, keepdims=True)
    return (low_hz * total < moment) & (moment < high_hz * total)


class SpectrumExplainer(ImageExplainer):
    """A column of a spectrum is a moment in time."""

    def to_samples(self, task: Task, prepared: Mapping[str, Array], x: np.ndarray, found: np.ndarray) -> Traced:
        # Outside training, `augmentation.centre_crop` cuts a quarter of `image.crop` from each side.
        by_sample = attribution.from_columns(found, task.settings.samples, task.config.image.crop / 4)
        return [("spectrum", x, found)], by_sample[None]


METHOD = Method(
    HhtHypertension,
    FIELDS,
    ignores=("data.ecg", "calibration.head_penalty", *fields.OF_NUMBERS),
    explainer=SpectrumExplainer(),
)
