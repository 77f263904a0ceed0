"""Sifting many signals at once between cubic-spline envelopes, with fixed shapes.

Every signal has its own extrema, so collecting them would take scatters and gathers, which do not vectorise. Instead,
signals lie side by side in lanes and the spline's tridiagonal system is solved in two sweeps over time, each lane
acting only where it meets an extremum. The forward sweep eliminates; the backward sweep substitutes and evaluates.
Two neighbouring samples cannot both be maxima, or both minima, so a sweep takes two samples a step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float

# For signals of about ±1, a smaller reversal is float32 rounding and would litter slow modes with false extrema.
MIN_REVERSAL = 2.0**-18

# The lower envelope is the upper envelope of the signal turned over.
SIDES = (1.0, -1.0)

# Times are float32, which counts exactly this far.
MAX_SAMPLES = 2**24

T = TypeVar("T")


class _Run(NamedTuple):
    """A rise (direction 1) or fall (-1) in progress and the farthest it has come. Direction 0: no move yet."""

    extreme: Array
    direction: Array


class _OpenKnot(NamedTuple):
    """A knot not yet solved. Eliminating the knots before it has left one equation: slope = gain * bend + bias."""

    time: Array
    value: Array
    gain: Array
    bias: Array


class _Knot(NamedTuple):
    """A solved knot. Its bend is a sixth of the spline's second derivative."""

    time: Array
    value: Array
    bend: Array


def sift(x: Float[Array, "n lanes"], sifts: int) -> Float[Array, "n lanes"]:
    """The fastest mode of each lane: what is left after taking off the mean of its envelopes `sifts` times.

    An envelope has a knot at each extremum (the last sample of a flat one) and at each end of the signal. An end knot
    is level with the nearest extremum, or with the end sample if that lies farther out, and the slope there is zero.
    A lane that lacks a maximum or a minimum is sifted no further; if it does so from the start, its mode is zero.

    Returns the modes, in the shape and unit of `x`.
    """
    n, lanes = x.shape
    if n < 4:  # No room for a maximum and a minimum; and XLA aborts on a kernel whose sweeps have one step.
        return jnp.zeros_like(x)
    pairs = jnp.pad(x, ((0, n % 2), (0, 0))).reshape(-1, 2, lanes)
    # Every sift writes over the same tables; clearing new ones each time is slower.
    tables = [_OpenKnot(*jnp.zeros((4, len(pairs), lanes), x.dtype)) for _ in SIDES]
    pairs, found = _as_one_kernel(partial(_sifted, n=n, sifts=sifts), pairs, tables)
    return jnp.where(found[None], pairs.reshape(-1, lanes)[:n], 0)


def _as_one_kernel(function: Callable[..., T], *arrays: Any) -> T:
    """Call a function, asking XLA on a CPU to compile it whole, loops and all.

    Left alone, XLA dispatches each operation of each step of a sweep separately, which takes far longer than the
    arithmetic. These attributes are how it marks the small loops that it does compile whole.

    The function must work a row at a time. Given several cores, XLA shares an operation on more than 256 KiB among
    them, and that of JAX 0.10 emits invalid code for such an operation inside a kernel.
    """

    def marked(*arrays: Any) -> T:
        return set_xla_metadata(jax.jit(function)(*arrays), xla_cpu_small_call="true", inlineable="false")

    return jax.lax.platform_dependent(*arrays, cpu=marked, default=function)


def _sifted(pairs: Array, tables: list[_OpenKnot], n: int, sifts: int) -> tuple[Array, Array]:
    """The samples after all sifts, and which lanes were sifted at all."""

    def step(_: Any, state: tuple) -> tuple:
        pairs, tables, found = state
        last, tables = _sweep_forward(pairs, tables, n)
        final = pairs[-1, (n - 1) % 2]
        ends = [_close(knot, n - 1, side * final) for side, knot in zip(SIDES, last, strict=True)]
        oscillates = (last[0].time > 0) & (last[1].time > 0)
        return _sweep_backward(pairs, tables, ends, oscillates), tables, found | oscillates

    pairs, _, found = jax.lax.fori_loop(0, sifts, step, (pairs, tables, jnp.zeros(pairs.shape[-1], bool)))
    return pairs, found


def _sweep_forward(pairs: Array, tables: list[_OpenKnot], n: int) -> tuple[list[_OpenKnot], list[_OpenKnot]]:
    """For each side, the last knot of all, and a table of the last knot at or before the start of each pair."""

    def step(index: Array, state: tuple) -> tuple:
        run, knots, tables = state
        pair, time = _row(pairs, index), (2 * index).astype(pairs.dtype)
        middle, turn_before = _follow(run, pair[0])
        # When n is odd, the very last sample is padding.
        after, turn_here = _follow(middle, jnp.where(time < n - 1, pair[1], pair[0]))
        advanced = []
        for side, knot in zip(SIDES, knots, strict=True):
            early = turn_before == side
            peak = side * jnp.where(early, run.extreme, middle.extreme)
            new = _eliminate(knot, jnp.where(early, time - 1, time), peak)
            advanced.append(_select(early | (turn_here == side), new, knot))
        return after, advanced, _set_row(tables, index, advanced)

    first = pairs[0, 0]
    zero = jnp.zeros_like(first)
    start = _Run(first, zero), [_OpenKnot(zero, side * first, zero, zero) for side in SIDES], tables
    return jax.lax.fori_loop(0, len(pairs), step, start)[1:]


def _sweep_backward(pairs: Array, tables: list[_OpenKnot], ends: list[_Knot], wanted: Array) -> Array:
    """The samples less the mean of both splines, in the wanted lanes."""

    def step(done: Array, state: tuple) -> tuple:
        spans, pairs = state
        index = len(pairs) - 1 - done
        (upper_span, upper), (lower_span, lower) = (
            _substitute(knot, span, 2 * index) for knot, span in zip(_row(tables, index), spans, strict=True)
        )
        mean = jnp.where(wanted[None], (upper - lower) / 2, 0)
        # A slice that keeps its leading axis is updated in place, where a row would be copied out first.
        pair = jax.lax.dynamic_slice_in_dim(pairs, index, 1, allow_negative_indices=False)
        return [upper_span, lower_span], _set_row(pairs, index, pair - mean[None])

    return jax.lax.fori_loop(0, len(pairs), step, ([(end, end) for end in ends], pairs))[1]


def _follow(run: _Run, sample: Array) -> tuple[_Run, Array]:
    """Take in a sample. Also returns 1 if the sample before it was a maximum, -1 if a minimum, and 0 otherwise."""
    move = sample - run.extreme
    onwards = move * run.direction > 0
    turns = ~onwards & (jnp.abs(move) > MIN_REVERSAL)
    direction = jnp.where(turns, jnp.where(move > 0, 1.0, -1.0), run.direction)
    return _Run(jnp.where(onwards | turns, sample, run.extreme), direction), jnp.where(turns, run.direction, 0)


def _eliminate(left: _OpenKnot, time: Array, value: Array) -> _OpenKnot:
    """One step of forward elimination: from a knot's equation, that of the next knot."""
    width = time - left.time
    secant = (value - _level(left, value)) / width
    share = width / (left.gain + 2 * width)
    return _OpenKnot(time, value, width * (2 - share), secant + share * (secant - left.bias))


def _close(last: _OpenKnot, time: int, sample: Array) -> _Knot:
    """The knot at the far end, whose bend follows from its slope being zero."""
    end = _eliminate(last, jnp.full_like(last.time, time), jnp.maximum(last.value, sample))
    return _Knot(end.time, end.value, -end.bias / end.gain)


def _substitute(left: _OpenKnot, span: tuple[_Knot, _Knot], time: Array) -> tuple[tuple[_Knot, _Knot], Array]:
    """Solve the piece that starts at `left`, given the span of the following pair, and evaluate it on this pair."""
    right = _select(left.time == span[0].time, span[1], span[0])
    width = right.time - left.time
    value = _level(left, right.value)
    per_width = 1 / width
    secant = (right.value - value) * per_width
    bend = (secant - left.bias - width * right.bend) / (left.gain + 2 * width)
    slope, cubic = left.gain * bend + left.bias, (right.bend - bend) * per_width
    u = (time + jnp.arange(2)).astype(value.dtype)[:, None] - left.time[None]
    samples = value[None] + u * (slope[None] + u * (3 * bend[None] + u * cubic[None]))
    return (_Knot(left.time, value, bend), right), samples


def _level(knot: _OpenKnot, next_value: Array) -> Array:
    """A knot's value, the first knot being raised to the extremum after it."""
    return jnp.where((knot.time == 0) & (next_value > knot.value), next_value, knot.value)


def _row(tables: T, index: Array) -> T:
    get = partial(jax.lax.dynamic_index_in_dim, index=index, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(get, tables)


def _set_row(tables: T, index: Array, rows: T) -> T:
    put = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False)
    return jax.tree.map(put, tables, rows)


def _select(condition: Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)
