"""The kernels for penetrable graphs on the device: how many samples block each line of sight."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, Shaped

from ppgjax.graphs.device import visibility

UNROLL = 8  # Targets in one turn of the loop on an accelerator, where each turn costs several launches.
UNROLLED_LINES = 32  # A high limit is unrolled less, since compiling takes longer with every line kept.

Blockers = Int32[Array, "*batch n n"]
Line = list[Array]  # Lines of sight: the limbs of their rise, and then their run.


@functools.partial(jax.jit, static_argnames=("value_bits", "limit"))
def natural(x: Int32[Array, "*batch n"], times: Array | None, value_bits: int, limit: int) -> Blockers:
    """Count the samples that lie on or above the line between each two, exactly, but only up to limit + 1.

    The other arguments are those of `visibility.natural`. Each viewer looks to its right, and keeps only its limit + 1
    steepest lines of sight.
    """
    n = x.shape[-1]
    limbs = visibility.limbs_for(n, times is not None, value_bits)
    limit = min(limit, n)
    zeros = jnp.zeros_like(x)  # Made from x, so that it is sharded like x.
    index = zeros + lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)
    viewers = [*visibility.split(x, limbs), index if times is None else times + zeros]
    straight_down = [zeros - 1] * limbs.pieces + [zeros]
    sweep = functools.partial(_sweep, limbs=limbs, limit=limit)
    unroll = min(UNROLL, max(1, UNROLLED_LINES // (limit + 1)))
    counts = lax.platform_dependent(viewers, straight_down, cpu=sweep, default=functools.partial(sweep, unroll=unroll))
    counts = jnp.moveaxis(counts, 0, -2)
    return jnp.minimum(counts, counts.mT).astype(jnp.int32)  # Above the diagonal, the counts are all limit + 1.


def _sweep(viewers: Line, straight_down: Line, limbs: visibility.Limbs, limit: int, unroll: int = 1) -> Array:
    """A step for each target. The counts are (target, ..., viewer)."""

    def step(steepest: list[Line], target: Line) -> tuple[list[Line], Array]:
        line = [part[..., None] - own for part, own in zip(target, viewers, strict=True)]
        return _insert(steepest, _either(line[-1] > 0, line, straight_down), limbs)

    targets = [jnp.moveaxis(part, -1, 0) for part in viewers]
    return lax.scan(step, [straight_down] * (limit + 1), targets, unroll=unroll)[1]


def _insert(steepest: list[Line], line: Line, limbs: visibility.Limbs) -> tuple[list[Line], Array]:
    """The lines with one more in its place and the last dropped, and how many of them are at least as steep as it."""
    kept, displaced = [], line
    count = jnp.zeros_like(line[0], np.min_scalar_type(len(steepest)))  # Bytes are quicker to transpose.
    for old in steepest:
        steeper = visibility.steeper(line[:-1], line[-1], old[:-1], old[-1], limbs.bits)
        kept.append(_either(steeper, displaced, old))
        displaced = _either(steeper, old, line)
        count += ~steeper
    return kept, count


def _either(condition: Array, first: Line, second: Line) -> Line:
    return [jnp.where(condition, a, b) for a, b in zip(first, second, strict=True)]


@jax.jit
def horizontal(x: Shaped[Array, "*batch n"]) -> Blockers:
    """Count the samples between each two that are at least as high as the lower of the two."""
    i, j = visibility.pair_indices(x.shape)
    not_lower = x[..., None, :] >= x[..., :, None]
    so_far = jnp.cumsum(not_lower, axis=-1, dtype=jnp.int32)
    at_viewer = jnp.sum(not_lower & (j <= i), axis=-1, dtype=jnp.int32, keepdims=True)
    between = jnp.where(j > i, so_far - not_lower - at_viewer, at_viewer - 1 - so_far)
    return jnp.maximum(between, between.mT)
