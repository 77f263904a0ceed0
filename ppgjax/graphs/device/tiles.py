"""Which tiles of a long window's graph are surely empty, so that a CPU can skip them. In a PPG, most are."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32

MARGIN = 2.0**-19  # As a share of the largest value. It covers every rounding error of the float32 bounds.


def may_hold_edges(
    x: Int32[Array, "*batch n"], times: Int32[Array, "*batch n"], size: int
) -> Bool[Array, "*batch blocks blocks"]:
    """Compare the steepest slope that a viewer could have to a block with its slopes to the tops of earlier blocks.

    Blocks have `size` samples, and the last may be padded with zeros. Times rise from 0 to under 2**24.

    Returns:
        At [a, b], False if block b is before block a, or if no sample of block a can see one of block b.
    """
    heights, times = (values.astype(jnp.float32).reshape(*x.shape[:-1], -1, size) for values in (x, times))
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
