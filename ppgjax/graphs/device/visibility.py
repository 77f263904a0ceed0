"""The visibility kernel on the device: who sees whom, decided in 32-bit integers without rounding.

Each sample looks to its right and remembers the steepest line of sight so far, as a rise and a run. A later sample is
visible if the line to it is steeper still. Slopes are compared by cross-multiplying, as XLA's division is inexact.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, Shaped, UInt32

from ppgjax.graphs.counts import TIME_BITS

WORD = 32  # Targets that one fused step looks at; their verdicts fill one uint32.
SKIPPING_SAMPLES = 1024  # From here on, finding the empty tiles takes a CPU less time than trying them.
MARGIN = 2.0**-19  # As a share of the largest value. It covers every rounding error in finding those tiles.

Words = UInt32[Array, "*batch words n"]
Tiles = Bool[Array, "*batch words bit words bit"]


class Limbs(NamedTuple):
    """The pieces that each value is cut into, so that a piece times a run stays within int32."""

    pieces: int
    bits: int


def limbs_for(samples: int, uneven: bool, value_bits: int) -> Limbs:
    bits = 31 - (TIME_BITS if uneven else (samples - 1).bit_length())
    return Limbs(max(1, -(-value_bits // bits)), bits)


@functools.partial(jax.jit, static_argnames="value_bits")
def natural(x: Int32[Array, "*batch n"], times: Array | None, value_bits: int) -> Bool[Array, "*batch n n"]:
    """Natural visibility graphs, exactly.

    Args:
        times: Rising int32 of the shape of `x` that span less than 2**TIME_BITS, or None if evenly spaced.
        value_bits: The samples of a window span less than 2**value_bits.
    """
    n = x.shape[-1]
    limbs = limbs_for(n, times is not None, value_bits)
    x, times = jax.tree.map(_pad_to_words, (x, times))
    cpu, default = functools.partial(_on_cpu, limbs=limbs), functools.partial(_on_accelerator, limbs=limbs)
    graphs = lax.platform_dependent(x, times, cpu=cpu, default=default)
    # An axis at a time, as explicit sharding follows no reshape that merges two pairs.
    return lax.collapse(lax.collapse(graphs, x.ndim + 1), x.ndim - 1, x.ndim + 1)[..., :n, :n]


def _on_cpu(x: Array, times: Array | None, limbs: Limbs) -> Tiles:
    """The form for CPUs: small tiles, so that the half of the matrix that follows by symmetry is skipped."""
    long = x.shape[-1] >= SKIPPING_SAMPLES
    words = _skipping_sweep(x, times, limbs) if long else _sweep(x, times, limbs, viewers=WORD)
    # Fused with a reshape or a consumer, the unpacking is not vectorised and takes ten times as long. XLA never fuses
    # across a branch, so this is one. Its condition is always true, which the barrier keeps XLA from noticing.
    return lax.cond(lax.optimization_barrier(True), _unpack, lambda w: _unpack(w) & False, words)


def _on_accelerator(x: Array, times: Array | None, limbs: Limbs) -> Tiles:
    """The form for GPUs and TPUs: all viewers at once, in n / WORD wide steps, as each step costs a launch."""
    return _unpack(_sweep(x, times, limbs, viewers=x.shape[-1]))


@jax.jit
def horizontal(x: Shaped[Array, "*batch n"]) -> Bool[Array, "*batch n n"]:
    """Horizontal visibility graphs: a view reaches as far as the first sample that is not lower than the viewer."""
    n = x.shape[-1]
    i, j = pair_indices(x.shape)
    blocks = x[..., None, :] >= x[..., :, None]
    right = jnp.min(jnp.where(blocks & (j > i), j, n), axis=-1)
    left = jnp.max(jnp.where(blocks & (j < i), j, -1), axis=-1)
    i_reaches_j = (left[..., :, None] <= j) & (j <= right[..., :, None])
    j_reaches_i = (left[..., None, :] <= i) & (i <= right[..., None, :])
    return i_reaches_j & j_reaches_i & (i != j)


def pair_indices(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The row and the column of each entry in the matrices of signals of shape (..., n), as int32 of (..., n, n)."""
    square, axes = (*shape, shape[-1]), len(shape)
    return lax.broadcasted_iota(jnp.int32, square, axes - 1), lax.broadcasted_iota(jnp.int32, square, axes)


def _pad_to_words(x: Array) -> Array:
    """Samples added on the right stand between no real ones, so their values do not matter."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % WORD)])


def _sweep(x: Array, times: Array | None, limbs: Limbs, viewers: int) -> Words:
    """Bit k of [w, i] says whether sample i sees sample WORD * w + k on its right. Works in tiles of viewers × WORD."""
    *batch, n = x.shape
    tiles = np.array([(i, j) for i in range(0, n, viewers) for j in range(i, n, WORD)], np.int32)

    # XLA repeats a fused chain for each of its consumers. So a step only makes its word, and the next step files it
    # and reads the steepest line so far from its highest bit.
    def step(carry: tuple[Array, Array, Array], tile_pair: tuple) -> tuple[tuple, None]:
        words, word, last_seen = carry
        previous, (i, j) = tile_pair
        last_seen = jnp.where(i == j, -1, _last_seen(word, previous[1], last_seen))
        return (_file(words, word, previous), _look(x, times, i, j, last_seen, limbs), last_seen), None

    blank = jnp.zeros_like(x, jnp.uint32)  # Made from x, so that it is sharded like x.
    start = jnp.broadcast_to(blank[..., None, :], (*batch, n // WORD, n)), blank[..., :viewers], x[..., :viewers]
    (words, word, _), _ = lax.scan(step, start, (np.roll(tiles, 1, axis=0), tiles))
    return _file(words, word, jnp.asarray(tiles[-1]))


def _skipping_sweep(x: Array, times: Array | None, limbs: Limbs) -> Words:
    """As `_sweep`, but each window steps through only those of its tiles that may hold an edge."""
    n = x.shape[-1]
    blocks = n // WORD
    last_tile = blocks * blocks - 1

    def step(x: Array, times: Array | None, upcoming: Array, state: tuple) -> tuple:
        words, word, last_seen, previous = state
        tile = upcoming[jnp.minimum(previous + 1, last_tile)]  # A window that has finished repeats its last tile.
        i, j = corner(tile)
        last_seen = jnp.where(i == j, -1, _last_seen(word, corner(previous)[1], last_seen))
        return _file(words, word, corner(previous)), _look(x, times, i, j, last_seen, limbs), last_seen, tile

    def corner(tile: Array) -> Array:
        return WORD * jnp.stack(jnp.divmod(jnp.maximum(tile, 0), blocks))

    # Under plain vmap, each step of the loop would copy all the words. So a mapped axis joins the batch instead.
    @jax.custom_batching.custom_vmap
    def sweep(x: Array, times: Array | None) -> Array:
        zeros = jnp.zeros_like(x)  # Whatever is made from these is sharded like x, as vmap requires.
        times = None if times is None else zeros + times
        index = zeros + lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)
        wanted = lax.collapse(_may_hold_edges(x, index if times is None else times), x.ndim - 1)
        tiles = lax.broadcasted_iota(jnp.int32, wanted.shape, x.ndim - 1)
        upcoming = lax.cummin(jnp.where(wanted, tiles, last_tile), x.ndim - 1, reverse=True)
        step_all = step
        for _ in x.shape[:-1]:
            step_all = jax.vmap(step_all)
        blank = zeros.astype(jnp.uint32)
        words = jnp.broadcast_to(blank[..., None, :], (*x.shape[:-1], blocks, n))
        start = words, blank[..., :WORD], x[..., :WORD], zeros[..., 0] - 1
        steps = wanted.sum(axis=-1).max(initial=0) + 1  # One more, to file the last word.
        return lax.fori_loop(0, steps, lambda _, state: step_all(x, times, upcoming, state), start)[0]

    @sweep.def_vmap
    def _(size: int, mapped: list, x: Array, times: Array | None) -> tuple[Array, bool]:
        shape = x.shape if mapped[0] else (size, *x.shape)
        return sweep(*jax.tree.map(lambda values: jnp.broadcast_to(values, shape), (x, times))), True

    return sweep(x, times)


def _may_hold_edges(x: Array, times: Array) -> Bool[Array, "*batch blocks blocks"]:
    """At [a, b], False if block b is before block a, or surely hidden from all of it. In a PPG, most blocks are.

    The steepest slope that a viewer could have to a block is compared with its slopes to the tops of earlier blocks.
    Blocks have `WORD` samples, and the last may be padded with zeros. Times rise from 0 to under 2**24.
    """
    heights, times = (values.astype(jnp.float32).reshape(*x.shape[:-1], -1, WORD) for values in (x, times))
    margin = MARGIN * jnp.abs(heights).max(axis=(-2, -1), keepdims=True)
    top_times = jnp.where(heights == heights.max(axis=-1, keepdims=True), times, 0).max(axis=-1)
    blocks = [heights.max(axis=-1), top_times, times[..., 0], times.max(axis=-1)]

    def step(steepest: Array, block: list[Array]) -> tuple[Array, Array]:
        top, top_time, first, last = (value[..., None, None] for value in block)
        most, least = top - heights + margin, top - heights - margin
        at_most = most / (jnp.where(most > 0, first, last) - times)
        possible = (first > times) & (at_most >= steepest)
        return jnp.where(top_time > times, jnp.maximum(steepest, least / (top_time - times)), steepest), possible

    possible = lax.scan(step, jnp.full_like(heights, -jnp.inf), [jnp.moveaxis(value, -1, 0) for value in blocks])[1]
    possible = jnp.moveaxis(possible.any(axis=-1), 0, -1)
    viewers, targets = (lax.broadcasted_iota(jnp.int32, possible.shape, axis) for axis in (x.ndim - 1, x.ndim))
    return (possible & (viewers < targets)) | (viewers == targets)


def _last_seen(word: Array, first_target: Array, before: Array) -> Array:
    """The last sample that each viewer has seen: the highest bit of its newest word, unless that is empty."""
    return jnp.where(word == 0, before, first_target + (WORD - 1) - lax.clz(word).astype(jnp.int32))


def _file(words: Array, word: Array, tile: Array) -> Array:
    corner: list = [*[np.int32(0)] * (word.ndim - 1), lax.div(tile[1], np.int32(WORD)), tile[0]]
    return lax.dynamic_update_slice(words, word[..., None, :], corner, allow_negative_indices=False)


def _look(x: Array, times: Array | None, i: Array, j: Array, last_seen: Array, limbs: Limbs) -> Array:
    """One word for each viewer from i on: which targets from j on it sees, given the last sample that it saw."""
    x_viewer, x_seen, x_targets = (split(part, limbs) for part in _pick(x, i, j, last_seen))
    if times is None:
        index = lax.broadcasted_iota(jnp.int32, last_seen.shape, x.ndim - 1)
        t_viewer, t_seen, t_targets = index + (i - j), last_seen - j, None
    else:
        t_viewer, t_seen, t_targets = _pick(times, i, j, last_seen)
    # A view that starts straight down (-1 / 0) is beaten by any target on the right, and by none on the left.
    best_rise = [jnp.where(last_seen < 0, -1, seen - own) for seen, own in zip(x_seen, x_viewer, strict=True)]
    best_run = jnp.where(last_seen < 0, 0, t_seen - t_viewer)
    word = jnp.zeros_like(last_seen, jnp.uint32)
    for k in range(WORD):
        rise = [lax.sub(_column(target, k), own) for target, own in zip(x_targets, x_viewer, strict=True)]
        run = lax.sub(np.int32(k) if t_targets is None else _column(t_targets, k), t_viewer)
        visible = steeper(rise, run, best_rise, best_run, limbs.bits)
        best_rise = [lax.select(visible, new, old) for new, old in zip(rise, best_rise, strict=True)]
        best_run = lax.select(visible, run, best_run)
        word = lax.select(visible, lax.bitwise_or(word, np.uint32(1 << k)), word)
    return word


def _pick(x: Array, i: Array, j: Array, last_seen: Array) -> tuple[Array, Array, Array]:
    """The values of a tile's viewers, of the samples that they last saw, and of its targets."""
    return (
        lax.dynamic_slice_in_dim(x, i, last_seen.shape[-1], axis=-1),
        jnp.take_along_axis(x, jnp.maximum(last_seen, 0).astype(jnp.uint32), axis=-1, mode="clip"),
        lax.dynamic_slice_in_dim(x, j, WORD, axis=-1),
    )


def _column(x: Array, k: int) -> Array:
    return lax.slice_in_dim(x, k, k + 1, axis=-1)


def split(x: Array, limbs: Limbs) -> list[Array]:
    """Cut values into their digits in base 2**bits, the lowest first. The highest keeps the sign."""
    *low, high = (x >> limbs.bits * k for k in range(limbs.pieces))
    return [*(digit & (2**limbs.bits - 1) for digit in low), high]


def steeper(rise: list[Array], run: Array, best_rise: list[Array], best_run: Array, width: int) -> Array:
    """Whether rise / run > best_rise / best_run, by long subtraction of the cross products.

    A limb's difference is the run times a sample's distance from a chord, so it fits in int32 as the products do.
    """
    if len(rise) == 1:
        return lax.gt(lax.mul(rise[0], best_run), lax.mul(best_rise[0], run))
    crosses = [lax.sub(lax.mul(old, run), lax.mul(new, best_run)) for new, old in zip(rise, best_rise, strict=True)]
    top = functools.reduce(lambda low, high: lax.add(high, lax.shift_right_arithmetic(low, np.int32(width))), crosses)
    return lax.lt(top, np.int32(0))


def _unpack(words: Words) -> Tiles:
    """Symmetric matrices, each axis split into words and bits. No boolean is transposed: that is slow."""
    *batch, count, _ = words.shape
    bits = (np.uint32(1) << np.arange(WORD, dtype=np.uint32)).reshape(*[1] * (len(batch) + 3), WORD)
    lower = words.reshape(*batch, count, count, WORD)[..., None, :, :] & bits.swapaxes(-1, -3)
    upper = words.mT.reshape(*batch, count, WORD, count)[..., None] & bits
    return (lower | upper) != 0
