"""Empirical mode decomposition (Huang et al. 1998) and its noise-assisted ensemble (Wu and Huang 2009)."""

import contextlib
import math
import numbers
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from ppgjax.errors import InputError
from ppgjax.signal.decomposition.ensemble import VECTOR_LANES, draw_noise, mean_modes
from ppgjax.signal.decomposition.sifting import MAX_SAMPLES
from ppgjax.signal.placement import AnyArray, is_on_device, namespace

# Lanes (noisy copies of signals) that are sifted side by side. A CPU wants them in its cache; an accelerator wants
# many, to pay for the kernels that it launches at each step of a sweep.
CPU_LANES = 104
ACCELERATOR_LANES = 2**15
# Long signals get fewer lanes, so that lanes × samples stays within this.
CPU_SAMPLES = 2**21
ACCELERATOR_SAMPLES = 2**24
# A call with more lanes than this is compiled whole, for the default device. A smaller one runs on the CPU, in pieces.
# For an accelerator the limit is an estimate: however few the lanes, 625 samples take it 50,000 steps of about 20 µs,
# in which time a core sifts 3,000 lanes.
SMALL_CALL_LANES = 2**12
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
    draws: AnyArray = np.zeros((1, n), np.float32)
    if key is not None:
        draws = draw_noise(key, int(trials), n, float(noise), on_device=is_on_device(x))
    result = _in_groups(centred, draws, int(modes), int(sifts))
    is_residue = np.arange(modes)[None, :, None] == modes - 1
    result += offsets.astype(np.float32)[:, None] * is_residue
    return jax.device_put(result.reshape(*batch, modes, n))


def _checked(x: Any) -> Any:
    """The signal as floats, known to be finite unless it is traced. On the host they are float64."""
    on_device = is_on_device(x)
    x = x if on_device else np.ma.asarray(x)
    if not any(jnp.issubdtype(x.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"the signal holds {x.dtype} values; give real numbers")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"the signal has shape {x.shape}; give an array with samples along its last axis")
    if x.shape[-1] > MAX_SAMPLES:
        raise InputError(f"the signal has {x.shape[-1]} samples; cut it into pieces of {MAX_SAMPLES} or fewer")
    x = x.astype(jnp.promote_types(x.dtype, jnp.float32)) if on_device else np.asarray(x.astype(float).filled(np.nan))
    if isinstance(x, jax.core.Tracer):
        return x
    xp = namespace(x)
    if not xp.isfinite(x).all():
        where = np.argwhere(~np.isfinite(x))[0].tolist()
        raise InputError(f"the signal holds NaN or infinity, first at index {where}; fill the gap or cut around it")
    spans = xp.ptp(x, axis=-1)
    if xp.any(xp.abs(x) > 1e35) or xp.any((spans > 0) & (spans < 1e-32)):
        raise InputError("the signal is too large or too small for float32; rescale it")
    return x


def _check_count(count: int, name: str) -> None:
    if not isinstance(count, numbers.Integral) or count < 1:
        raise InputError(f"{name} is {count!r}; give a whole number of 1 or more (under jit, a static one)")


def _lanes(n: int, on_cpu: bool) -> int:
    """The most noisy copies of `n` samples that are sifted side by side."""
    lanes, samples = (CPU_LANES, CPU_SAMPLES) if on_cpu else (ACCELERATOR_LANES, ACCELERATOR_SAMPLES)
    return max(min(lanes, samples // n) // VECTOR_LANES, 1) * VECTOR_LANES


def group_size(n: int, trials: int, on_cpu: bool) -> int:
    """How many signals it takes to fill a device."""
    return max(_lanes(n, on_cpu) // trials, 1)


def _cpu() -> Any:
    """The CPU, or None if JAX_PLATFORMS leaves it out."""
    with contextlib.suppress(RuntimeError):
        return jax.local_devices(backend="cpu")[0]
    return None


def _in_groups(signals: Any, draws: Any, modes: int, sifts: int) -> Any:
    """Decompose a group of signals at a time, so that the working memory does not grow with the batch."""
    count, n = signals.shape
    xp = namespace(signals, draws)
    cpu = _cpu() if xp is np and count * len(draws) <= SMALL_CALL_LANES else None
    on_cpu = cpu is not None or jax.default_backend() == "cpu"
    # A CPU's groups are small, and have one size so that the batch cannot change the rounding. An accelerator's are
    # large, so a smaller batch is only padded to a power of two, which keeps the compiled programs few.
    size = group_size(n, len(draws), on_cpu)
    if not on_cpu:
        size = min(size, 2 ** math.ceil(math.log2(count)))
    groups = xp.pad(signals, ((0, -count % size), (0, 0))).reshape(-1, size, n)
    lanes = _lanes(n, on_cpu)

    def decompose(group: np.ndarray) -> AnyArray:
        if cpu is None:
            return np.asarray(_compiled(group[None], draws, lanes, modes, sifts))[0]
        with jax.default_device(cpu):
            return mean_modes(group, draws, lanes, modes, sifts)

    if xp is np:
        # A sweep keeps one core busy, so threads use the others. On an accelerator they would only multiply the memory.
        with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS) if on_cpu else 1) as pool:
            results = np.stack(list(pool.map(decompose, groups)))
    else:
        results = _compiled(groups, draws, lanes, modes, sifts)
    return results.reshape(-1, *results.shape[2:])[:count]


@partial(jax.jit, static_argnames=("lanes", "modes", "sifts"))
def _compiled(groups: Any, draws: Any, lanes: int, modes: int, sifts: int) -> Array:
    return jax.lax.map(lambda group: mean_modes(group, draws, lanes, modes, sifts), groups)
