"""A PPG measured window by window as a bedside monitor would: nothing uses a sample after its window's end."""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from ppgjax.methods.track_bp import pulse_shape
from ppgjax.methods.track_bp.pulse_shape import Pulse
from ppgjax.signal import quality
from ppgjax.signal.filters import resample


def monitor(windows: Iterable[np.ndarray], fs: float) -> Iterator[Pulse]:
    """Judge, resample, turn upright and measure each window of one PPG as it comes.

    Which way up a window is follows from it and those before it, so a PPG and its negative give the same result.

    Args:
        windows: Several seconds of samples each, in order of time, NaN in their gaps.

    Yields each window's pulse. Its quality is "ok", "gap", "flat", "clipped", "pulseless" or "noisy".
    """
    leaning = 0.0
    for samples in windows:
        fault = quality.sensor_faults(samples[None], fs)[0]
        if fault != "ok":
            yield Pulse(fault)
            continue
        resampled = resample(samples, fs, pulse_shape.FS)
        leaning += pulse_shape.lean(resampled)
        yield pulse_shape.describe(-resampled if leaning < 0 else resampled)


def trailing_mean(
    values: Float[np.ndarray, "rows columns"], times: Float[np.ndarray, " rows"], memory_seconds: float
) -> Float[np.ndarray, "rows columns"]:
    """Average each row with those before it. A row's weight falls exponentially with its age.

    `times` is the time of each, in seconds. They need not be evenly spaced.

    >>> trailing_mean(np.array([[0.0], [3.0], [8.0]]), np.array([0.0, np.log(2), 1000.0]), 1.0).round(6).tolist()
    [[0.0], [2.0], [8.0]]
    """
    kept = np.exp(-np.diff(times, prepend=times[:1]) / memory_seconds)
    means, total, weight = np.empty(values.shape), np.zeros(values.shape[1]), 0.0
    for row, share in enumerate(kept):
        total, weight = share * total + values[row], share * weight + 1
        means[row] = total / weight
    return means
