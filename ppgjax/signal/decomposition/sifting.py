"""Sifting many signals at once between cubic-spline envelopes, with fixed shapes.

Every signal has its own extrema, so collecting them would take scatters and gathers, which do not vectorise. Instead,
signals lie side by side in lanes and the spline's tridiagonal system is solved in two sweeps over time, each lane
acting only where it meets an extremum. The forward sweep eliminates; the backward sweep substitutes and evaluates.
Two neighbouring samples cannot both be maxima, or both minima, so a sweep takes two samples a step.

A sweep goes through a signal a piece at a time, and takes its length as an argument. So with pieces of a fixed size,
one compilation serves every length.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float, Int

from ppgjax.signal.placement import AnyArray, namespace

# For signals of about ±1, a smaller reversal is float32 rounding and would litter slow modes with false extrema.
MIN_REVERSAL = 2.0**-18

# The lower envelope is the upper envelope of the signal turned over.
SIDES = (1.0, -1.0)

# Times are float32, which counts exactly this far.
MAX_SAMPLES = 2**24

T = TypeVar("T")
Pairs = Float[Array, "pairs 2 lanes"]  # A piece of a signal in each lane.
Progress = Float[Array, "fields lanes"]  # A `_Sweep` as one array, which is quicker to pass to a kernel.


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


class _Sweep(NamedTuple):
    """What a sweep hands on from one piece of the signal to the next. The lists have an entry for each side."""

    run: _Run
    knots: list[_OpenKnot]  # The last knot that the forward sweep has met.
    spans: list[tuple[_Knot, _Knot]]  # The two knots that the backward sweep is between.
    oscillates: Array  # 1 in the lanes that have both a maximum and a minimum, and 0 in the others.
    has_oscillated: Array  # The same, but in any sift of this mode so far.


_SWEEP_FIELDS = len(_Run._fields) + len(SIDES) * (len(_OpenKnot._fields) + 2 * len(_Knot._fields)) + 2


class Piece(NamedTuple):
    """A stretch of time of every lane."""

    rest: Pairs  # What the modes so far have left of the signal.
    mode: Pairs  # The next mode, as far as it has been sifted.
    tables: list[_OpenKnot]  # For each side, the last knot at or before the start of each pair.
    place: Int[Array, " 2"]  # The piece's first sample, and the length of the whole signal.


def start_sifting(x: Float[AnyArray, "n lanes"], samples: int) -> tuple[list[Piece], Progress]:
    """Cut signals of four or more samples into pieces of an even number of `samples`."""
    n, lanes = x.shape
    padded = namespace(x).pad(x, ((0, -n % samples), (0, 0))).reshape(-1, samples // 2, 2, lanes)
    pieces = [_new_piece(pairs, np.array([i * samples, n], np.int32)) for i, pairs in enumerate(padded)]
    return pieces, jax.device_put(np.zeros((_SWEEP_FIELDS, lanes), np.float32))


def sift(pieces: list[Piece], progress: Progress) -> tuple[list[Piece], Progress]:
    """Take the mean of its envelopes off each lane's mode. The arrays that are passed in are used up.

    An envelope has a knot at each extremum (the last sample of a flat one) and at each end of the signal. An end knot
    is level with the nearest extremum, or with the end sample if that lies farther out, and the slope there is zero.
    A lane that lacks a maximum or a minimum is left as it is.
    """
    pieces = list(pieces)
    for i, piece in enumerate(pieces):
        progress, tables = _forward(piece.mode, piece.tables, progress, piece.place)
        pieces[i] = piece._replace(tables=tables)
    for i, piece in reversed(list(enumerate(pieces))):
        progress, mode = _backward(piece.mode, piece.tables, progress, piece.place)
        pieces[i] = piece._replace(mode=mode)
    return pieces, progress


def finish_mode(piece: Piece, progress: Progress) -> tuple[Piece, Progress, Float[Array, "samples lanes"]]:
    """Take the sifted mode off a piece, to start on the next. It is zero in the lanes that never oscillated."""
    mode = jnp.where(_unpacked(progress).has_oscillated[None, None] > 0, piece.mode, 0)
    rest = piece.rest - mode
    return piece._replace(rest=rest, mode=rest), jnp.zeros_like(progress), mode.reshape(-1, mode.shape[-1])


@jax.jit
def _new_piece(pairs: Pairs, place: Array) -> Piece:
    # Every sift writes over the same tables; clearing new ones each time is slower.
    tables = [_OpenKnot(*jnp.zeros((4, len(pairs), pairs.shape[-1]), pairs.dtype)) for _ in SIDES]
    return Piece(pairs, jnp.copy(pairs), tables, place)


@partial(jax.jit, donate_argnames=("tables", "progress"))
def _forward(pairs: Pairs, tables: list[_OpenKnot], progress: Progress, place: Array) -> tuple:
    after, tables = _as_one_kernel(_sweep_forward, pairs, tables, _unpacked(progress), *place)
    return jnp.stack(jax.tree.leaves(after)), tables


@partial(jax.jit, donate_argnames=("pairs", "progress"))
def _backward(pairs: Pairs, tables: list[_OpenKnot], progress: Progress, place: Array) -> tuple:
    after, pairs = _as_one_kernel(_sweep_backward, pairs, tables, _unpacked(progress), *place)
    return jnp.stack(jax.tree.leaves(after)), pairs


def _unpacked(progress: Progress) -> _Sweep:
    rows = iter(progress)
    run = _Run(*islice(rows, 2))
    knots = [_OpenKnot(*islice(rows, 4)) for _ in SIDES]
    spans = [(_Knot(*islice(rows, 3)), _Knot(*islice(rows, 3))) for _ in SIDES]
    return _Sweep(run, knots, spans, *rows)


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


def _sweep_forward(pairs: Pairs, tables: list[_OpenKnot], before: _Sweep, start: Array, n: Array) -> tuple:
    """Fill the tables of the piece that begins at sample `start`, and close both splines as if it were the last."""

    def step(index: Array, state: tuple) -> tuple:
        run, knots, tables = state
        pair, time = _row(pairs, index), (start + 2 * index).astype(pairs.dtype)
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

    first, zero = pairs[0, 0], jnp.zeros_like(pairs[0, 0])
    fresh = _Run(first, zero), [_OpenKnot(zero, side * first, zero, zero) for side in SIDES]
    run, knots = _select(start == 0, fresh, (before.run, before.knots))
    steps = _steps(pairs, start, n)
    run, knots, tables = jax.lax.fori_loop(0, steps, step, (run, knots, tables))
    final = _row(_row(pairs, steps - 1), (n - 1) % 2)
    ends = [_close(knot, n - 1, side * final) for side, knot in zip(SIDES, knots, strict=True)]
    oscillates = ((knots[0].time > 0) & (knots[1].time > 0)).astype(pairs.dtype)
    has_oscillated = jnp.maximum(before.has_oscillated, oscillates)
    return _Sweep(run, knots, [(end, end) for end in ends], oscillates, has_oscillated), tables


def _sweep_backward(pairs: Pairs, tables: list[_OpenKnot], before: _Sweep, start: Array, n: Array) -> tuple:
    """Take the mean of both splines off the piece that begins at sample `start`."""

    def step(done: Array, state: tuple) -> tuple:
        spans, pairs = state
        index = steps - 1 - done
        (upper_span, upper), (lower_span, lower) = (
            _substitute(knot, span, start + 2 * index) for knot, span in zip(_row(tables, index), spans, strict=True)
        )
        mean = jnp.where(before.oscillates[None] > 0, (upper - lower) / 2, 0)
        # A slice that keeps its leading axis is updated in place, where a row would be copied out first.
        pair = jax.lax.dynamic_slice_in_dim(pairs, index, 1, allow_negative_indices=False)
        return [upper_span, lower_span], _set_row(pairs, index, pair - mean[None])

    steps = _steps(pairs, start, n)
    spans, pairs = jax.lax.fori_loop(0, steps, step, (before.spans, pairs))
    return before._replace(spans=spans), pairs


def _steps(pairs: Pairs, start: Array, n: Array) -> Array:
    """How many of a piece's pairs hold samples."""
    return jnp.minimum((n + 1 - start) // 2, len(pairs))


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


def _close(last: _OpenKnot, time: Array, sample: Array) -> _Knot:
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
