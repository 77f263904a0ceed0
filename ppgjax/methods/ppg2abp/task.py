"""PPG2ABP: a U-Net draws the arterial pressure from the PPG, and a MultiResUNet refines the drawing."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pywt
from flax import nnx
from jaxtyping import Array
from ml_collections import ConfigDict

from ppgjax.config import frozen
from ppgjax.data.sources import uci
from ppgjax.data.sources.base import Source
from ppgjax.data.windows import Labels, Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.methods.ppg2abp import alignment, wavelets
from ppgjax.models.heads import Stacked
from ppgjax.models.layers import Key
from ppgjax.models.waveform.multiresunet import MultiResUNet
from ppgjax.models.waveform.unet import UNet
from ppgjax.registry import look_up
from ppgjax.signal.arterial import delay
from ppgjax.tasks.base import Arrays, Task
from ppgjax.tasks.labels import plausible
from ppgjax.tasks.targets import LOSSES, Number, Target, Waveform

log = logging.getLogger(__name__)

PRESSURES: dict[str, Callable[..., Any]] = {"sbp": np.max, "dbp": np.min, "map": np.mean}
IS_REFINED = {"unet": False, "unet_multiresunet": True}
# The values of `task.align`: each record's pressure is moved onto its own PPG, or every PPG by one fitted delay.
IS_ALIGNED_BY_RECORD = {"record": True, "shared": False}
SHORTEST_SECONDS = 2.0


class Approximation(nnx.Module):
    """The first stage: a U-Net that draws the pressure as a correction to a first guess."""

    def __init__(self, widths: Sequence[int], mean: float, span: Sequence[float], rngs: nnx.Rngs) -> None:
        self.unet, self.mean, self.span = UNet(widths, rngs=rngs), mean, tuple(span)

    def __call__(self, ppg: Array, key: Key = None) -> list[Any]:
        """Draw the scaled pressure. In training, which a key means, the coarser levels' drawings come too."""
        fine, *coarse = self.unet(ppg, key)
        fine += _stretched(ppg, *self.span) if self.span else self.mean
        return [fine if key is None else [fine, *(self.mean + estimate for estimate in coarse)]]

    def embed(self, ppg: Array) -> Array:
        """Average the deepest level over time, as (batch, features)."""
        return self.unet.descend(ppg, False)[-1].mean(axis=1)


def _stretched(ppg: Any, low: float, high: float) -> Any:
    above = ppg - ppg.min(axis=1, keepdims=True)
    return low + (high - low) * above / above.max(axis=1, keepdims=True).clip(1e-30)


class Refinement(nnx.Module):
    """The second stage: a MultiResUNet that redraws the first stage's pressure."""

    def __init__(self, widths: Sequence[int], rngs: nnx.Rngs) -> None:
        self.multiresunet = MultiResUNet(widths, rngs=rngs)

    def __call__(self, approximation: Array, key: Key = None) -> list[Array]:
        """Draw the scaled pressure, as (batch, samples). A key means training."""
        return [self.multiresunet(approximation, key)]


class Cascade(Stacked):
    """The refinement on a frozen approximation."""

    def features(self, x: Array) -> Array:
        """Draw the approximation, as (batch, samples)."""
        return self.frozen[0](x)[0]


class Ppg2Abp(Task):
    """Draws the arterial pressure of each segment, and reads SBP, DBP and the mean pressure off the drawing."""

    rules = ("pressure limits", "flat pressure")

    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        self.is_refined = choose(IS_REFINED, config.model.name, "model.name")
        self.by_record = choose(IS_ALIGNED_BY_RECORD, config.task.align, "task.align")
        _check(config)

    @staticmethod
    def resolve(config: ConfigDict, source: Source) -> dict[str, Any]:
        """Shorten the segments to UCI's blocks, which no window may cross."""
        if isinstance(source, uci.Uci) and config.task.seconds > (block := uci.BLOCK_SAMPLES / uci.FS):
            log.info("Segments last %g s, as the blocks of this data set do", block)
            return {"task.seconds": block}
        return {}

    @property
    def samples(self) -> int:
        """The length of a segment."""
        return round(self.settings.seconds * self.settings.fs)

    def reference_channels(self, recording: Recording) -> tuple[str, ...]:
        return ("abp",)

    def cut(self, stretch: Window) -> list[Window]:
        """Cut segments. `ahead` is their PPG, which for a shared delay runs on, as that is only fitted later."""
        segments = stretch.tile(self.samples)
        extra = 0 if self.by_record else round(self.settings.longest_delay * stretch.fs)
        ppg = delay.continued(stretch.signals["ppg"], stretch.fs, extra)
        aheads = (ppg[i * self.samples : (i + 1) * self.samples + extra] for i in range(len(segments)))
        return [
            Window({**segment.signals, "ahead": ahead}, segment.fs, segment.start)
            for segment, ahead in zip(segments, aheads, strict=True)
        ]

    def examples(self, recording: Recording, most: int | None = None) -> Iterator[tuple[Window, Labels | str]]:
        """Align the pressure with the recording's own PPG, and then cut, screen and label. The PPG is not moved."""
        if not self.by_record:
            yield from super().examples(recording, most)
            return
        lag = alignment.own_delay(self.windows(recording, ("abp",)), self.settings.longest_delay)
        for window, labels in super().examples(alignment.with_delayed_pressure(recording, lag), most):
            yield window, labels if isinstance(labels, str) else labels | {"lag": lag}

    def label(self, recording: Recording, window: Window) -> Labels | str:
        """Read the pressures in mmHg, the PPG's range and, for a shared delay, the segment's lag in seconds."""
        settings, abp = self.settings, window.signals["abp"]
        pressures = {name: float(measure(abp)) for name, measure in PRESSURES.items()}
        if not plausible(pressures, settings):
            return "pressure limits"
        if pressures["sbp"] - pressures["dbp"] < settings.least_pulse_pressure:
            return "flat pressure"
        ppg = self._denoised([window])
        labels: Labels = {**pressures, "ppg_min": float(ppg.min()), "ppg_max": float(ppg.max())}
        if not self.by_record:
            labels["lag"] = delay.lag(window.signals["ppg"], abp, window.fs, settings.longest_delay)
        return labels

    def prepare(self, windows: Sequence[Window]) -> dict[str, np.ndarray]:
        """Store the denoised PPG, and the pressure in mmHg if there is one."""
        arrays = {"ppg": self._denoised(windows)}
        if "abp" in windows[0].signals:
            arrays["abp"] = np.array([window.signals["abp"] for window in windows], np.float32)
        return arrays

    def _denoised(self, windows: Sequence[Window]) -> np.ndarray:
        ppg, settings = np.array([window.signals["ahead"] for window in windows]), self.settings
        return wavelets.denoise(ppg, float(settings.fs), settings.wavelet, settings.levels).astype(np.float32)

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        """Use every segment, and log the records' delays."""
        for note in self.notes(table):
            log.info(note)
        return table

    def notes(self, table: pd.DataFrame) -> list[str]:
        if not self.settings.longest_delay:
            return []
        remedy = "Each record's pressure is aligned with its own PPG." if self.by_record else "One delay serves all."
        delays = table.groupby("record").lag.agg(lambda lags: delay.consensus(lags.to_numpy()))
        span = f"{delays.min():.2f} to {delays.max():.2f} s (median {delays.median():.2f} s)"
        return [f"In these {len(delays):,} records the PPG trails the pressure by {span}. {remedy}"]

    def fit_statistics(self, training: pd.DataFrame) -> dict[str, Any]:
        """Find the shared delay in seconds, the PPG's range and amplitudes, and the mean DBP and SBP."""
        amplitudes = training.ppg_max - training.ppg_min
        return {
            "delay": 0.0 if self.by_record else delay.consensus(training.lag.to_numpy()),
            "ppg_range": (float(training.ppg_min.min()), float(training.ppg_max.max())),
            "ppg_amplitudes": tuple(amplitudes.quantile([0, 0.5, 1]).tolist()),
            "mean_pressures": (float(training.dbp.mean()), float(training.sbp.mean())),
        }

    def targets(self, training: pd.DataFrame) -> list[Target]:
        """Estimate the waveform. The three pressures are scored, but derived from it."""
        low, high = float(training.dbp.min()), float(training.sbp.max())
        scaling = {"mean": float(training["map"].mean()), "offset": low, "scale": high - low}
        loss, weights = self.config.train.loss, self.config.model.supervision
        scaling["extremes"] = self.config.model.extremes
        waveform = Waveform("abp", "mmHg", self.samples, self.settings.fs, loss, weights=weights, **scaling)
        return [waveform, *(Number.fit(training[name], None) for name in PRESSURES)]

    def encode(self, inputs: Mapping[str, Array], key: Array | None = None) -> Array:
        """Align the PPG, and scale the training range to [0, 1]. Another sensor's PPG gets the usual amplitude."""
        (low, high), (_, typical, _) = self.fitted.ppg_range, self.fitted.ppg_amplitudes
        ppg = inputs["ppg"]
        gain = jnp.where(self._is_foreign(ppg), typical / jnp.ptp(ppg, axis=1), 1.0)
        return (self.aligned(ppg) * gain[:, None] - low) / (high - low)

    def aligned(self, ppg: Any) -> Any:
        """Move the PPG back by the shared delay, if there is one, onto the clock of the pressure."""
        start = round(self.fitted.delay * self.settings.fs)
        return ppg[:, start : start + self.samples]

    def _is_foreign(self, ppg: Any) -> Any:
        """Whether a segment is far weaker or stronger than any in training, and so from another sensor."""
        least, _, most = self.fitted.ppg_amplitudes
        amplitude, gain = ppg.max(axis=1) - ppg.min(axis=1), self.config.model.foreign_gain
        return (amplitude < least / gain) | (amplitude > most * gain)

    def stages(self) -> dict[str, ConfigDict]:
        own, epochs = self.config.approximation, self.config.train.epochs
        changes = {"model.name": "unet", "train.loss": own.loss, "train.epochs": epochs * own.epoch_factor}
        return {"approximation": frozen(self.config, changes)} if self.is_refined else {}

    def network(self, targets: Sequence[Target], rngs: nnx.Rngs) -> nnx.Module:
        (abp,) = (target for target in targets if isinstance(target, Waveform))
        mean, *span = abp.encode(np.array([[abp.mean, *self.fitted.mean_pressures]]))[0].tolist()
        first = Approximation(self.config.model.unet, mean, span if self.config.model.from_ppg else (), rngs)
        return Cascade([first], Refinement(self.config.model.multiresunet, rngs)) if self.is_refined else first

    def derive(self, estimates: pd.DataFrame, inputs: Arrays) -> dict[str, Any]:
        """Read the pressures off each drawn waveform, and note whether its PPG was rescaled."""
        abp = np.array(estimates["abp"].tolist(), float).reshape(-1, self.samples)
        pressures = {name: measure(abp, axis=1) for name, measure in PRESSURES.items()}
        return pressures | {"rescaled": self._is_foreign(inputs["ppg"])}

    def describe(self, estimates: pd.DataFrame) -> list[str]:
        count = int(estimates.rescaled.sum())
        return [f"{count} rescaled, as the PPG is not in the units of the training data"] if count else []

    def baselines(self, inputs: Arrays) -> dict[str, dict[str, np.ndarray]]:
        """Stretch the PPG between the mean DBP and SBP of training, since a flat line is too easy to beat."""
        stretched = _stretched(self.aligned(inputs["ppg"]), *self.fitted.mean_pressures)
        return {"the_stretched_PPG": {"abp": stretched}}


def _check(config: ConfigDict) -> None:
    settings, model = config.task, config.model
    if settings.wavelet not in pywt.wavelist(kind="discrete"):
        raise InputError(f"task.wavelet takes a discrete wavelet of PyWavelets, such as db8, not {settings.wavelet!r}")
    if settings.labels != "extremes":
        raise InputError("ppg2abp reads SBP and DBP off the waveform that it draws, so task.labels must be extremes")
    if settings.seconds < SHORTEST_SECONDS:
        raise InputError(f"task.seconds must be at least {SHORTEST_SECONDS:g}")
    for name in ("unet", "multiresunet"):
        if 2 ** len(model[name]) > settings.seconds * settings.fs:
            raise InputError(f"model.{name} has too many levels, as each halves the segment; give fewer widths")
    if len(model.supervision) < len(model.unet) or model.supervision[0] != 1:
        raise InputError("model.supervision takes a weight for each level of model.unet, and the first is 1")
    look_up(LOSSES, config.approximation.loss, "approximation.loss")
