"""The kernels for penetrable graphs on the device: how many samples block each line of sight."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, Shaped

from ppgjax.graphs.device import visibility

BLOCK = visibility.WORD  # Targets in a step on an accelerator.

Blockers = Int32[Array, "*batch n n"]
Line = list[Array]  # Lines of sight: the limbs of their rise, and then their run.


def natural(x: Int32[Array, "*batch n"], times: Array | None, value_bits: int, limit: int) -> Blockers:
    """Count the samples that lie on or above the line between each two, exactly, but only up to limit + 1.

    The other arguments are those of `visibility.natural`. Each viewer looks to its right, and keeps only its limit + 1
    steepest lines of sight.
    """
    n = x.shape[-1]
    return _natural(x, times, visibility.limbs_for(n, times is not None, value_bits), min(limit, n))


@functools.partial(jax.jit, static_argnames=("limbs", "limit"))
def _natural(x: Array, times: Array | None, limbs: visibility.Limbs, limit: int) -> Array:
    zeros = jnp.zeros_like(x)  # Made from x, so that it is sharded like x.
    index = zeros + lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)
    viewers = [*visibility.split(x, limbs), index if times is None else times + zeros]
    straight_down = [zeros - 1] * limbs.pieces + [zeros]
    cpu, default = (functools.partial(form, limbs=limbs, limit=limit) for form in (_by_target, _by_block))
    counts = jnp.moveaxis(lax.platform_dependent(viewers, straight_down, cpu=cpu, default=default), 0, -2)
    return jnp.minimum(counts, counts.mT).astype(jnp.int32)  # Above the diagonal, the counts are all limit + 1.


def _by_target(viewers: Line, straight_down: Line, limbs: visibility.Limbs, limit: int) -> Array:
    """The form for CPUs, which does the least work: a step for each target. The counts are (target, ..., viewer)."""

    def step(steepest: list[Line], target: Line) -> tuple[list[Line], Array]:
        line = [part[..., None] - own for part, own in zip(target, viewers, strict=True)]
        return _insert(steepest, _either(line[-1] > 0, line, straight_down), limbs)

    return lax.scan(step, [straight_down] * (limit + 1), [jnp.moveaxis(part, -1, 0) for part in viewers])[1]


def _by_block(viewers: Line, straight_down: Line, limbs: visibility.Limbs, limit: int) -> Array:
    """The form for GPUs and TPUs, where each step costs a launch: a block's lines are all compared with one another."""
    *batch, n = viewers[0].shape
    kept = limit + 1

    def step(steepest: Line, targets: Line) -> tuple[Line, Array]:
        new = [part[..., None] - own[None] for part, own in zip(targets, viewers, strict=True)]
        new = _either(new[-1] > 0, new, [part[None] for part in straight_down])
        lines = [jnp.concatenate(parts) for parts in zip(steepest, new, strict=True)]
        blockers, ranks = _blockers_and_ranks(lines, limbs)
        chosen = ranks[None] == lax.broadcasted_iota(jnp.int32, (kept, *ranks.shape), 0)
        steepest = [jnp.where(chosen, part[None], 0).sum(axis=1, dtype=jnp.int32) for part in lines]
        return steepest, jnp.minimum(blockers[kept:], kept).astype(np.min_scalar_type(kept))

    # The targets that fill the last block come after every real one, so their values do not matter.
    blocks = [jnp.moveaxis(visibility.pad_to_words(part), -1, 0).reshape(-1, BLOCK, *batch) for part in viewers]
    start = [jnp.broadcast_to(part, (kept, *part.shape)) for part in straight_down]
    return lax.collapse(lax.scan(step, start, blocks)[1], 0, 2)[:n]


def _blockers_and_ranks(lines: Line, limbs: visibility.Limbs) -> tuple[Array, Array]:
    """For each line along the first axis: the earlier ones that are at least as steep, and its place among all."""
    own = [jnp.broadcast_to(part[None], (len(part), *part.shape)) for part in lines]
    other = [part.swapaxes(0, 1) for part in own]
    earlier = lax.broadcasted_iota(jnp.int32, own[0].shape, 0) < lax.broadcasted_iota(jnp.int32, own[0].shape, 1)
    # The later of two lines comes first only if it is steeper.
    late, early = _either(earlier, own, other), _either(earlier, other, own)
    outranked = visibility.steeper(late[:-1], late[-1], early[:-1], early[-1], limbs.bits) != earlier
    return (outranked & earlier).sum(axis=0, dtype=jnp.int32), outranked.sum(axis=0, dtype=jnp.int32)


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
