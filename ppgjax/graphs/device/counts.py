"""From samples and time stamps, traced or not, to the int32 in which the device decides a graph."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ppgjax.graphs.checks import is_traced
from ppgjax.graphs.counts import TIME_BITS, CheckedTimes, Ticks, quantise, quantise_times, ranks
from ppgjax.graphs.host.grid import BINARY_BITS, FLOAT32_NOISE, FLOAT32_STEPS, MISFIT_OF_PEAK, MISFIT_OF_STEP
from ppgjax.graphs.routes import placed_like

VALUE_BITS = 30  # Floats without a grid are rounded to magnitudes of at most 2**VALUE_BITS.
PROBES = 6  # The samples against which every grid is tried.
MOST_ROUNDS = 12
GRIDS_AT_ONCE = 2048  # All at once would take more memory than a short window's graph.
COST_OF_STEP = 2.0**-36  # Added to a misfit, so that a grid wins over its multiples.


def as_int32(x: Array | np.ndarray, times: CheckedTimes) -> tuple[Array, Array | None, int]:
    """The samples, the times in the same shape or None, and how many bits the samples may span."""
    ticks = None if times is None else jnp.broadcast_to(_ticks(times), x.shape)
    if not is_traced(x):
        values = quantise(x, detrend=times is None)
        fits_16_bits = values.min(initial=0) >= 0 and values.max(initial=0) < 2**16
        return placed_like(x, values), ticks, 16 if fits_16_bits else 32
    if x.dtype.itemsize > 4:
        return _from_floats(x - x[..., :1]), ticks, 32
    if jnp.issubdtype(x.dtype, jnp.floating):
        return _from_floats(x), ticks, 32
    if x.dtype == jnp.uint32:
        x = x - np.uint32(2**31)
    return jnp.asarray(x, jnp.int32), ticks, 8 * x.dtype.itemsize


def heights(x: Array | np.ndarray) -> Array:
    """Values in the same order as the samples, which is all that a horizontal graph or a direction depends on."""
    return jnp.asarray(x) if is_traced(x) else placed_like(x, ranks(x))


def _ticks(times: Array | np.ndarray | Ticks) -> Array:
    if isinstance(times, Ticks):
        return jnp.asarray(times.counts)
    if not is_traced(times):
        return jnp.asarray(quantise_times(times).counts)
    return jnp.rint(_scaled(times - times[..., :1], TIME_BITS)).astype(jnp.int32).clip(max=2**TIME_BITS - 1)


@jax.jit
def _from_floats(given: Array) -> Array:
    """The counts that a window was scaled from or, if it has none, its samples on a fine grid."""
    given = lax.stop_gradient(given)
    x = _scaled(given, VALUE_BITS)
    counts, fits = _recover_counts(x.astype(jnp.float32))
    fine = jnp.rint(x).astype(jnp.int32)
    # Nothing was rounded in whole numbers, unless they are so large that every float32 is whole, nor in k / 65536.
    largest = 2**24 if given.dtype.itemsize <= 4 else np.inf
    whole = ((given == jnp.rint(given)) & (jnp.abs(given.astype(float)) <= largest)).all(axis=-1, keepdims=True)
    binary = (fine % 2 ** (VALUE_BITS - BINARY_BITS) == 0).all(axis=-1, keepdims=True)
    return jnp.where(fits & ~whole & ~binary, counts.astype(jnp.int32), fine)


def _recover_counts(x: Array) -> tuple[Array, Array]:
    """Counts on the grid that fits each window best, and whether it fits as `host.grid` requires.

    Every grid is tried on a few samples, the probes. The best is then tried on all, and if one of them fits it worse
    than the probes do, that sample becomes a probe for the next round.
    """
    low, high = x.min(axis=-1, keepdims=True), x.max(axis=-1, keepdims=True)
    span = jnp.where(high > low, high - low, 1)
    shares, gaps, peak = (x - low) / span, jnp.abs(jnp.diff(x)) / span, jnp.maximum(-low, high) / span
    closest = jnp.where(gaps > 0, gaps, 1).min(axis=-1, keepdims=True, initial=1)

    def next_round(state: tuple) -> tuple:
        rounds, probes, _, _ = state
        steps, promised = _best_grid(probes, closest, FLOAT32_NOISE * peak)
        misfits = _misfit(shares, steps)
        worst = misfits.max(axis=-1, keepdims=True)
        settled = worst <= jnp.minimum((promised + FLOAT32_NOISE * peak) * steps, MISFIT_OF_STEP)
        stray = jnp.where(misfits == worst, shares, 0).max(axis=-1, keepdims=True)
        probes = [jnp.where(settled, old, new) for old, new in zip(probes, [stray, *probes[:-1]], strict=True)]
        return rounds + 1, probes, steps, settled

    places = np.linspace(0, x.shape[-1] - 1, PROBES).astype(int)
    start = 0, [shares[..., place : place + 1] for place in places], jnp.zeros_like(span), jnp.zeros_like(span, bool)
    _, _, steps, _ = lax.while_loop(lambda state: (state[0] < MOST_ROUNDS) & ~state[3].all(), next_round, start)
    allowed = jnp.minimum(MISFIT_OF_PEAK * peak * steps, MISFIT_OF_STEP)
    return jnp.rint(shares * steps), _misfit(shares, steps).max(axis=-1, keepdims=True) < allowed


def _best_grid(probes: list[Array], closest: Array, noise: Array) -> tuple[Array, Array]:
    """The number of steps that fits the probes best, or 0 if none does, and a score that its misfit is near to.

    The other arguments and the score are shares of the range.
    """

    def try_some(best: Array, steps: Array) -> tuple[Array, None]:
        misfit = functools.reduce(jnp.maximum, [_misfit(probe, steps) for probe in probes])
        apart = jnp.rint(steps * closest)
        possible = (misfit < MISFIT_OF_STEP) & (apart > 0)  # Unequal neighbours must stay unequal.
        share = misfit / steps
        # Of the grids that fit to within the noise, the coarsest wins. Float32's own would fit better still.
        score = jnp.where(share < noise, (apart * noise + share) / 2**15, share + COST_OF_STEP * steps)
        # The steps ride in the lowest bits of the score, since a minimum is far quicker than an argmin.
        bits = lax.bitcast_convert_type(score, jnp.int32)
        packed = lax.bitcast_convert_type(bits & ~FLOAT32_STEPS | steps.astype(jnp.int32), jnp.float32)
        return jnp.minimum(best, jnp.where(possible, packed, 1).min(axis=-1, keepdims=True)), None

    all_steps = jnp.arange(FLOAT32_STEPS + 1, dtype=jnp.float32).reshape(-1, *[1] * (closest.ndim - 1), GRIDS_AT_ONCE)
    best, _ = lax.scan(try_some, jnp.ones_like(closest), all_steps)
    return (lax.bitcast_convert_type(best, jnp.int32) & FLOAT32_STEPS).astype(jnp.float32), best


def _misfit(shares: Array, steps: Array) -> Array:
    """How far samples, as shares of the range, are from a grid of so many steps. The unit is a step."""
    scaled = shares * steps
    return jnp.abs(scaled - jnp.rint(scaled))


def _scaled(x: Array | np.ndarray, bits: int) -> Array:
    """Each window times a power of two, which is exact, so that its magnitudes are just under 2**bits."""
    x = jnp.asarray(x, float)
    shift = bits - jnp.frexp(jnp.abs(x).max(axis=-1, keepdims=True))[1]
    for part in (shift // 2, shift - shift // 2):  # In halves, as the whole factor may exceed float32.
        x = x * lax.bitcast_convert_type((jnp.clip(part, -126, 127).astype(jnp.int32) + 127) << 23, jnp.float32)
    return x
