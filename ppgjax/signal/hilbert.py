"""The Hilbert spectrum (Huang et al. 1998): modes to instantaneous amplitude and frequency, and those to an image.

NumPy works on arrays on the host, so that a new length compiles nothing. XLA runs the same lines on the others.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from ppgjax.errors import InputError
from ppgjax.signal.placement import AnyArray, namespace

LARGE_BATCH = 2**22  # An array with more values than this goes to the device, wherever it lies.


def instantaneous(
    modes: Float[ArrayLike, "*batch n"], fs: float | int
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n"]]:
    """The amplitude and frequency of each mode at each sample.

    Args:
        modes: Modes of shape (..., n), as `eemd` gives them. Leave the residue out: it does not oscillate.
        fs: The sampling rate in Hz.

    Returns:
        The amplitude, in the unit of `modes`, and the frequency in Hz. Both have the shape of `modes`.

    >>> amplitude, frequency_hz = instantaneous(3 * np.sin(2 * np.pi * 2 * np.arange(625) / 125), 125)
    >>> round(float(amplitude[312]), 1), round(float(frequency_hz[312]), 1)
    (3.0, 2.0)
    """
    if not 0 < fs < math.inf:
        raise InputError(f"the sampling rate is {fs}; give a positive number of Hz")
    if np.ndim(modes) == 0 or np.shape(modes)[-1] < 2:
        raise InputError(f"modes of shape {np.shape(modes)} have no frequency; give two samples or more")
    return jax.device_put(_instantaneous(modes, fs)) if _suit_the_host(modes) else compiled_instantaneous(modes, fs)


def spectrum(
    amplitude: Float[ArrayLike, "*batch modes n"],
    frequency_hz: Float[ArrayLike, "*batch modes n"],
    size: tuple[int, int],
    max_hz: float | int = 13.0,
) -> Float[Array, "*batch rows columns"]:
    """Draw modes in an image of frequency against time.

    A sample shares its amplitude between the two nearest rows, or is left out if its frequency is off the image.
    A column is the mean over its stretch of time, so a steady tone's column adds up to its amplitude at any size.

    Args:
        amplitude: Shape (..., modes, n), from `instantaneous`.
        frequency_hz: The frequencies that go with the amplitudes.
        size: The image's rows and columns.
        max_hz: The frequency at which the last row ends. The first row starts at 0 Hz.

    Returns:
        float32 images of shape (..., rows, columns), in the unit of `amplitude`.

    >>> spectrum(np.ones((1, 10)), np.full((1, 10), 2.5), (4, 2), max_hz=4).tolist()
    [[0.0, 0.0], [0.0, 0.0], [1.0, 1.0], [0.0, 0.0]]
    """
    if min(size) < 1 or not 0 < max_hz < math.inf:
        raise InputError(f"cannot draw a spectrum of size {size} up to {max_hz} Hz; give positive numbers")
    if _suit_the_host(amplitude, frequency_hz):
        return jax.device_put(_spectrum(amplitude, frequency_hz, size, max_hz))
    return _compiled_spectrum(amplitude, frequency_hz, size, max_hz)


def _suit_the_host(*arrays: Any) -> bool:
    return namespace(*arrays) is np and np.size(arrays[0]) <= LARGE_BATCH


def _instantaneous(modes: Any, fs: float) -> tuple[AnyArray, AnyArray]:
    xp = namespace(modes)
    analytic = _analytic(xp.asarray(modes, np.float32))
    turns = xp.diff(xp.angle(analytic)) / (2 * math.pi)
    turns -= xp.round(turns)
    turns = xp.concatenate([turns[..., :1], turns, turns[..., -1:]], axis=-1)
    return xp.abs(analytic), float(fs) * (turns[..., :-1] + turns[..., 1:]) / 2


def _analytic(x: Float[AnyArray, "*batch n"]) -> AnyArray:
    xp, n = namespace(x), x.shape[-1]
    margin = n // 2
    extended = _continued(x.reshape(-1, n), margin)
    turned = -1j * xp.fft.rfft(extended)
    quadrature = xp.fft.irfft(xp.pad(turned[:, 1:], ((0, 0), (1, 0))), n + 2 * margin)
    return x + 1j * quadrature[:, margin : margin + n].reshape(x.shape)


def _continued(x: Float[AnyArray, "modes n"], margin: int) -> Float[AnyArray, "modes longer"]:
    """Each mode with `margin` more samples at each end: its mirror images about its first and last extrema, faded out.

    Cutting it off, or mirroring it about an end sample, leaves a lopsided swing, whose transform falls off so slowly
    that the frequency ripples all along the mode.
    """
    xp, end = namespace(x), x.shape[1] - 1
    rises = xp.diff(x) > 0
    turns = xp.pad(rises[:, 1:] != rises[:, :-1], ((0, 0), (1, 1)))
    first, last = turns.argmax(1, keepdims=True), end - turns[:, ::-1].argmax(1, keepdims=True)
    steps = np.arange(1, margin + 1)[None]
    fade = np.cos(np.pi / 2 * steps / (margin + 1), dtype=np.float32) ** 2
    before, after = (xp.take_along_axis(x, at.clip(0, end), 1) for at in (2 * first + steps, 2 * last - end - steps))
    return xp.concatenate([(before * fade)[:, ::-1], x, after * fade], axis=1)


def _spectrum(amplitude: Any, frequency_hz: Any, size: tuple[int, int], max_hz: float) -> AnyArray:
    xp, (rows, columns) = namespace(amplitude, frequency_hz), size
    weight, hz = xp.broadcast_arrays(*(_stretch(xp.asarray(x, np.float32), columns) for x in (amplitude, frequency_hz)))
    weight = weight * ((hz >= 0) & (hz <= max_hz))
    row = xp.clip(hz * float(rows / max_hz) - 0.5, 0, rows - 1)
    if not row.size:
        return xp.zeros((*row.shape[:-2], *size), np.float32)
    return xp.vectorize(lambda w, r: _draw(w, r, size), signature="(m,n),(m,n)->(r,c)")(weight, row)


# A stored run's inputs come from this one, since NumPy rounds differently.
compiled_instantaneous = jax.jit(_instantaneous, static_argnames="fs")
_compiled_spectrum = jax.jit(_spectrum, static_argnames=("size", "max_hz"))


def _stretch(x: Float[AnyArray, "*batch n"], length: int) -> Float[AnyArray, "*batch samples"]:
    """With fewer than `length` samples, interpolate at the centres of that many equal stretches of time."""
    n = x.shape[-1]
    if n >= length:
        return x
    position = np.clip((np.arange(length) + 0.5) * n / length - 0.5, 0, n - 1)
    before, after = x[..., np.floor(position).astype(int)], x[..., np.ceil(position).astype(int)]
    return before + (after - before) * namespace(x).broadcast_to((position % 1).astype(x.dtype), before.shape)


def _draw(weight: Float[AnyArray, "modes n"], row: Float[AnyArray, "modes n"], size: tuple[int, int]) -> AnyArray:
    """One image, from each sample's weight and its row, which may be fractional."""
    rows, columns = size
    column = ((np.arange(row.shape[1]) + 0.5) * columns / row.shape[1]).astype(np.int32)
    scattered, dense = (partial(add_up, column=column, rows=rows) for add_up in (_scattered_sums, _dense_sums))
    if namespace(row) is np:
        sums = scattered(weight, row)
    else:
        sums = jax.lax.platform_dependent(weight, row, cpu=scattered, default=dense)
    return sums / np.bincount(column)[None].astype(np.float32)


def _scattered_sums(weight: AnyArray, row: AnyArray, column: np.ndarray, rows: int) -> Float[AnyArray, "rows columns"]:
    """Add each sample to its two pixels. A CPU does so in a fixed order, and over ten times faster than densely."""
    xp, columns = namespace(row), int(column[-1]) + 1
    pixel, share = xp.nan_to_num(row).astype(np.int32) * columns + column[None], row - xp.floor(row)
    # Both shares go to the lower row in one scatter, as a complex number; the upper share is moved up afterwards.
    shares, sums = weight * (1 - share) + 1j * (weight * share), xp.zeros(rows * columns, np.complex64)
    if xp is np:
        np.add.at(sums, pixel.ravel(), shares.ravel())
    else:
        sums = sums.at[pixel].add(shares)
    sums = sums.reshape(rows, columns)
    return sums.real + xp.pad(sums.imag[:-1], ((1, 0), (0, 0)))


def _dense_sums(weight: AnyArray, row: AnyArray, column: np.ndarray, rows: int) -> Float[Array, "rows columns"]:
    """Have each pixel add up all the samples of its column, weighted by how near its row they are.

    This is for accelerators: a GPU adds a scatter's terms in no fixed order, and a TPU adds them one at a time.
    """
    counts = np.bincount(column)
    # A table of each column's samples. A column with fewer than the others repeats its first, with no weight.
    place = np.arange(counts.max())[:, None]
    used = place < counts
    samples = np.cumsum(counts) - counts + place * used
    weight = jnp.where(used[None], weight[:, samples], 0).reshape(-1, 1, len(counts))
    row = row[:, samples].reshape(-1, 1, len(counts))
    nearness = jnp.maximum(1 - jnp.abs(row - jnp.arange(rows)[None, :, None]), 0)
    return (weight * nearness).sum(0)
