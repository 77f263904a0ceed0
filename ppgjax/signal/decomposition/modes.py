"""Empirical mode decomposition (Huang et al. 1998) and its noise-assisted ensemble (Wu and Huang 2009)."""

import contextlib
import math
import numbers
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from ppgjax.errors import InputError
from ppgjax.signal.decomposition.sifting import MAX_SAMPLES, sift

# Lanes (noisy copies of signals) that are sifted side by side. A CPU wants them in its cache; an accelerator wants
# many, to pay for the kernels that it launches at each step of a sweep.
CPU_LANES = 104
ACCELERATOR_LANES = 2**15
# Long signals get fewer lanes, so that lanes × samples stays within this.
CPU_SAMPLES = 2**21
ACCELERATOR_SAMPLES = 2**24
# An accelerator runs a sweep's steps one after another however few the lanes, so a CPU should be quicker up to about
# this many. It is an estimate: 625 samples take 50,000 steps, about a second at 20 µs each, in which a core sifts 3,000
# lanes.
CPU_WINS_LANES = 2**12
VECTOR_LANES = 8
MAX_THREADS = 8


def emd(x: ArrayLike | list, *, modes: int | None = None, sifts: int = 10) -> Float[Array, "*batch modes n"]:
    """Split signals into oscillating modes, which add up to them.

    Args:
        x: Signals of shape (..., n), in any unit.
        modes: How many modes to return, counting the residue. The default is floor(log2(n)).
        sifts: How often each mode is sifted.

    Returns:
        float32 modes of shape (..., modes, n) in the unit of `x`, the fastest first and the residue last. Once what
        remains of a signal lacks a maximum or a minimum, its further modes are zero.

    >>> t = np.arange(625)
    >>> fast, slow, *rest = emd(np.sin(t) + np.sin(t / 8))
    >>> np.allclose(fast[50:-50], np.sin(t[50:-50]), atol=0.1)
    True
    """
    return _decompose(x, None, 1, 0.0, modes, sifts)


def eemd(
    x: ArrayLike | list,
    key: Any,
    trials: int = 100,
    *,
    noise: float | int = 0.2,
    modes: int | None = None,
    sifts: int = 10,
) -> Float[Array, "*batch modes n"]:
    """The mean of `emd` over noisy copies of each signal.

    The noise is white and sums to zero over the trials, so the modes add up to the signal. All signals get the same
    noise. On a CPU, a result therefore depends on the signal and the key alone. On an accelerator, the size of the
    batch can also change the rounding.

    Args:
        x: Signals of shape (..., n), in any unit.
        key: The random key of the noise, such as `jax.random.key(0)`.
        trials: How many noisy copies are averaged.
        noise: The noise's standard deviation, as a share of the signal's.
        modes: How many modes to return, counting the residue. The default is floor(log2(n)).
        sifts: How often each mode is sifted.

    Returns:
        float32 modes of shape (..., modes, n) in the unit of `x`, the fastest first and the residue last.

    >>> eemd(np.sin(np.arange(625) / 4), jax.random.key(0), trials=32).shape
    (9, 625)
    """
    _check_count(trials, "trials")
    if not isinstance(key, jax.Array | np.ndarray):
        raise InputError(f"key is {key!r}; make one with jax.random.key(seed)")
    if not 0 <= noise < math.inf:
        raise InputError(f"noise is {noise}; give a share of the signal's standard deviation, such as 0.2")
    return _decompose(x, key, trials, noise, modes, sifts)


def _decompose(x: Any, key: Any, trials: int, noise: float, modes: int | None, sifts: int) -> Array:
    x = _checked(x)
    *batch, n = x.shape
    modes = max(n.bit_length() - 1, 2) if modes is None else modes
    _check_count(modes, "modes")
    _check_count(sifts, "sifts")
    if x.size == 0:
        return jnp.zeros((*batch, modes, n), jnp.float32)
    # The offset comes off before concrete input is rounded to float32.
    signals = x.reshape(-1, n)
    offsets = signals[:, :1]
    centred = (signals - offsets).astype(np.float32)
    draws = np.zeros((1, n), np.float32) if key is None else _draw_noise(key, int(trials), n, float(noise))
    result = _in_groups(partial(_ensemble, modes=int(modes), sifts=int(sifts)), centred, draws)
    is_residue = np.arange(modes)[None, :, None] == modes - 1
    result += offsets.astype(np.float32)[:, None] * is_residue
    return jnp.asarray(result.reshape(*batch, modes, n))


def _checked(x: Any) -> Any:
    """Concrete input as float64 on the host, known to be finite. Traced input as floats."""
    traced = isinstance(x, jax.core.Tracer)
    x = x if traced else np.ma.asarray(x)
    if not any(jnp.issubdtype(x.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"the signal holds {x.dtype} values; give real numbers")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"the signal has shape {x.shape}; give an array with samples along its last axis")
    if x.shape[-1] > MAX_SAMPLES:
        raise InputError(f"the signal has {x.shape[-1]} samples; cut it into pieces of {MAX_SAMPLES} or fewer")
    if traced:
        return x.astype(jnp.promote_types(x.dtype, jnp.float32))
    x = np.asarray(x.astype(np.float64).filled(np.nan))
    if not np.isfinite(x).all():
        where = np.argwhere(~np.isfinite(x))[0].tolist()
        raise InputError(f"the signal holds NaN or infinity, first at index {where}; fill the gap or cut around it")
    spans = np.ptp(x, axis=-1)
    if np.any(np.abs(x) > 1e35) or np.any((spans > 0) & (spans < 1e-32)):
        raise InputError("the signal is too large or too small for float32; rescale it")
    return x


def _check_count(count: int, name: str) -> None:
    if not isinstance(count, numbers.Integral) or count < 1:
        raise InputError(f"{name} is {count!r}; give a whole number of 1 or more (under jit, a static one)")


@partial(jax.jit, static_argnums=(1, 2, 3))
def _draw_noise(key: Array, trials: int, n: int, deviation: float) -> Float[Array, "trials n"]:
    draws = jax.random.normal(key, (trials, n), jnp.float32)
    # Subtracting the mean shrinks the variance by (trials - 1) / trials, which the square root undoes.
    return _short((draws - draws.mean(0, keepdims=True)) * (deviation * math.sqrt(trials / max(trials - 1, 1))))


def _short(x: Array) -> Array:
    """Round to 12 bits, so that the product of two such numbers is exact however XLA fuses it.

    Sifting magnifies a change in the last bit, and the same call would give other modes under a caller's jit.
    """
    return jax.lax.reduce_precision(x, exponent_bits=8, mantissa_bits=11)


def _lanes(n: int, on_cpu: bool) -> int:
    """The most noisy copies of `n` samples that are sifted side by side."""
    lanes, samples = (CPU_LANES, CPU_SAMPLES) if on_cpu else (ACCELERATOR_LANES, ACCELERATOR_SAMPLES)
    return max(min(lanes, samples // n) // VECTOR_LANES, 1) * VECTOR_LANES


def group_size(n: int, trials: int, on_cpu: bool) -> int:
    """How many signals it takes to fill a device."""
    return max(_lanes(n, on_cpu) // trials, 1)


def _cpu_for(lanes: int) -> Any:
    """The CPU, if this many lanes are too few to be worth an accelerator. Otherwise None, the default device."""
    if lanes <= CPU_WINS_LANES and jax.default_backend() != "cpu":
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out.
            return jax.local_devices(backend="cpu")[0]
    return None


def _in_groups(decompose: Callable, signals: Any, draws: Any) -> Any:
    """Decompose a group of signals at a time, so that the working memory does not grow with the batch."""
    count, n = signals.shape
    traced = isinstance(signals, jax.core.Tracer) or isinstance(draws, jax.core.Tracer)
    cpu = None if traced else _cpu_for(count * len(draws))
    on_cpu = cpu is not None or jax.default_backend() == "cpu"
    # A CPU's groups are small, and have one size so that the batch cannot change the rounding. An accelerator's are
    # large, so a smaller batch is only padded to a power of two, which keeps the compiled programs few.
    size = group_size(n, len(draws), on_cpu)
    if not on_cpu:
        size = min(size, 2 ** math.ceil(math.log2(count)))
    xp = jnp if traced else np
    groups = xp.pad(signals, ((0, -count % size), (0, 0))).reshape(-1, size, n)
    run = partial(decompose, lanes=_lanes(n, on_cpu))
    if traced:
        results = jax.lax.map(lambda group: run(group, draws), groups)
    else:
        draws = np.asarray(draws)  # On the host, so that the group alone decides the device.
        # A sweep keeps one core busy, so threads use the others. On an accelerator they would only multiply the memory.
        threads = min(os.cpu_count() or 1, MAX_THREADS) if on_cpu else 1
        with ThreadPoolExecutor(threads) as pool:
            results = np.stack(list(pool.map(lambda group: np.asarray(run(jax.device_put(group, cpu), draws)), groups)))
    return results.reshape(-1, *results.shape[2:])[:count]


@partial(jax.jit, static_argnames=("lanes", "modes", "sifts"))
def _ensemble(
    signals: Float[ArrayLike, "group n"], draws: Float[ArrayLike, "trials n"], lanes: int, modes: int, sifts: int
) -> Float[Array, "group modes n"]:
    """Mean modes of noisy copies of signals that start at zero, taking as many trials at a time as fit the lanes."""
    signals, draws = jnp.asarray(signals), jnp.asarray(draws)
    trials, n = draws.shape
    # Dividing by a power of two is exact.
    scale = jax.lax.reduce_precision(jnp.abs(signals).max(1, keepdims=True), exponent_bits=8, mantissa_bits=0)
    unit = (signals / jnp.where(scale == 0, 1, scale)).T[:, :, None]
    deviation = _short(unit.std(0, keepdims=True))
    width = min(trials, lanes)
    blocks = jnp.pad(draws, ((0, -trials % width), (0, 0))).reshape(-1, width, n)
    # Trials that only fill the last block are flat, and so have no modes.
    real = (jnp.arange(len(blocks) * width) < trials).reshape(-1, 1, 1, width)

    def add(total: Array, block: tuple) -> tuple:
        copies = jnp.where(block[1], unit + deviation * block[0].T[:, None], 0)
        return total + _summed_modes(copies, modes - 1, sifts), None

    total, _ = jax.lax.scan(add, jnp.zeros((modes - 1, n, len(signals)), jnp.float32), (blocks, real))
    imfs = total.transpose(2, 0, 1) / trials * scale[:, None]
    return jnp.concatenate([imfs, (signals - imfs.sum(1))[:, None]], axis=1)


def _summed_modes(copies: Float[Array, "n group trials"], count: int, sifts: int) -> Float[Array, "count n group"]:
    n, group, trials = copies.shape

    def peel(rest: Array, _: None) -> tuple:
        imf = sift(rest, sifts)
        return rest - imf, imf[:, : group * trials].reshape(copies.shape).sum(2)

    lanes = jnp.pad(copies.reshape(n, -1), ((0, 0), (0, -group * trials % VECTOR_LANES)))
    return jax.lax.scan(peel, lanes, length=count)[1]
