"""Wavelet denoising, as PPG2ABP (Ibtehaz et al. 2020) prepares its input."""

import warnings

import numpy as np
import pywt
from jaxtyping import Float

DRIFT_HZ = 0.25
MAD_PER_SIGMA = 0.6745


def denoise(x: Float[np.ndarray, "*batch n"], fs: float, wavelet: str, levels: int) -> Float[np.ndarray, "*batch n"]:
    """Remove drift and noise from signals with a wavelet transform.

    The lowest band, any others below 0.25 Hz and the highest band are removed. The rest are soft-thresholded.

    `levels` is the most levels to use. Fewer are used if the length cannot be halved that often. PyWavelets' own limit
    is too strict: 8 s at 125 Hz would get six levels, whose lowest band reaches 1 Hz and holds the pulse.

    Returns the denoised signals, in the same shape and units.

    >>> float(np.abs(denoise(np.full(1000, 7.0), 125.0, "db8", 10)).max())
    0.0
    """
    levels = min(levels, int(np.log2(x.shape[-1])))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value")
        lowest, *middle, highest = pywt.wavedec(x - x.mean(axis=-1, keepdims=True), wavelet, level=levels)
    sigma = np.median(np.abs(highest), axis=-1, keepdims=True) / MAD_PER_SIGMA
    tops_hz = fs / 2.0 ** np.arange(levels, 1, -1)
    kept = [shrink(band, sigma) * (top_hz > DRIFT_HZ) for band, top_hz in zip(middle, tops_hz, strict=True)]
    return pywt.waverec([0 * lowest, *kept, 0 * highest], wavelet)[..., : x.shape[-1]]


def shrink(band: Float[np.ndarray, "*batch n"], sigma: Float[np.ndarray, "*batch 1"]) -> Float[np.ndarray, "*batch n"]:
    """Soft-threshold coefficients, at the threshold of least risk by Stein's estimate (Donoho and Johnstone 1995).

    `sigma` is the standard deviation of the noise in them.

    >>> shrink(np.array([0.5, -0.25, 0.125, 9.0]), sigma=np.ones(1)).tolist()
    [0.0, -0.0, 0.0, 8.5]
    """
    candidates = np.sort(np.concatenate([0 * sigma, np.abs(band)], axis=-1))
    zeroed = np.broadcast_to(np.arange(candidates.shape[-1]), candidates.shape)
    risk = np.cumsum(candidates**2, axis=-1) + (band.shape[-1] - zeroed) * candidates**2 - 2 * zeroed * sigma**2
    threshold = np.take_along_axis(candidates, risk.argmin(axis=-1, keepdims=True), axis=-1)
    return np.sign(band) * np.maximum(np.abs(band) - threshold, 0)
