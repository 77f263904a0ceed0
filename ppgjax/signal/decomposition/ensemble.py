"""The noisy copies of a group of signals, and the mean of their modes.

This code runs in two ways. Traced, it becomes one program for one length. Given NumPy arrays, its loops are Python's
and call kernels on pieces of a fixed size, so that a new length compiles nothing. Both ways round alike, which matters
because sifting magnifies a change in the last bit.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ppgjax.signal.decomposition.sifting import Piece, Progress, finish_mode, sift, start_sifting
from ppgjax.signal.placement import AnyArray, is_on_device, namespace

PIECE_SAMPLES = 1024
VECTOR_LANES = 8
SHORT_BITS = 11  # The product of two numbers with this many bits after the point is exact, however XLA fuses it.


def draw_noise(key: AnyArray, trials: int, n: int, deviation: float, on_device: bool = False) -> AnyArray:
    """White noise of shape (trials, n) that sums to zero over the trials. It is on the host unless `on_device`."""
    if on_device or isinstance(key, jax.core.Tracer):
        return _noise_piece(key, 0, n, trials, n, deviation)
    pieces = [_noise_piece(key, start, n, trials, PIECE_SAMPLES, deviation) for start in range(0, n, PIECE_SAMPLES)]
    xp = jnp if isinstance(pieces[0], jax.core.Tracer) else np  # Inside a caller's jit, even a known key is traced.
    return xp.concatenate(pieces, axis=1)[:, :n]


@partial(jax.jit, static_argnames=("trials", "width", "deviation"))
def _noise_piece(key: AnyArray, start: Array, n: Array, trials: int, width: int, deviation: float) -> Array:
    """Each value comes from its own place in the whole, as in `jax.random.normal`, which cannot draw only a part."""
    places = jnp.arange(trials)[:, None] * n + start + jnp.arange(width)[None]
    words = jax.random.key_data(jax.vmap(partial(jax.random.fold_in, key))(places.ravel()))
    uniform = ((words[:, 0] ^ words[:, 1]) >> 9).astype(jnp.float32).reshape(places.shape) / 2**23
    draws = math.sqrt(2) * jax.lax.erf_inv(2 * uniform - (1 - 2.0**-24))
    # Subtracting the mean shrinks the variance by (trials - 1) / trials, which the square root undoes.
    centred = (draws - draws.mean(0, keepdims=True)) * (deviation * math.sqrt(trials / max(trials - 1, 1)))
    return _rounded(centred, SHORT_BITS)


def mean_modes(
    signals: Float[AnyArray, "group n"], draws: Float[AnyArray, "trials n"], lanes: int, modes: int, sifts: int
) -> Float[AnyArray, "group modes n"]:
    """Mean modes of noisy copies of signals that start at zero, taking as many trials at a time as fit the lanes."""
    xp, (trials, n) = namespace(signals), draws.shape
    scale = _rounded(xp.abs(signals).max(1, keepdims=True), 0)  # Dividing by a power of two is exact.
    unit = signals / xp.where(scale == 0, 1, scale)
    deviation = _rounded(unit.std(1, keepdims=True), SHORT_BITS)
    width = min(trials, lanes)
    blocks = xp.pad(draws, ((0, -trials % width), (0, 0))).reshape(-1, width, n)
    # Trials that only fill the last block are flat, and so have no modes.
    is_real = (xp.arange(len(blocks) * width) < trials).reshape(-1, 1, 1, width)

    def add(total: AnyArray, number: Any) -> tuple:
        copies = xp.where(is_real[number], unit.T[:, :, None] + deviation[None] * blocks[number].T[:, None], 0)
        return total + _summed_modes(copies, modes - 1, sifts), 0

    total = xp.zeros((modes - 1, n, len(signals)), np.float32)
    if modes > 1 and n >= 4:  # Fewer samples have no room for a maximum and a minimum.
        total, _ = _scan(add, total, len(blocks), is_on_device(signals))
    imfs = total.transpose(2, 0, 1) * np.float32(1 / trials) * scale[:, None]
    return xp.concatenate([imfs, (signals - imfs.sum(1))[:, None]], axis=1)


def _summed_modes(copies: Float[AnyArray, "n group trials"], count: int, sifts: int) -> AnyArray:
    """Peel `count` modes off each copy, and add them up over the trials. The result has shape (count, n, group)."""
    xp, traced, (n, group, trials) = namespace(copies), is_on_device(copies), copies.shape
    lanes = xp.pad(copies.reshape(n, -1), ((0, 0), (0, -group * trials % VECTOR_LANES)))

    def peel(state: tuple, number: Any) -> tuple:
        (pieces, progress), _ = _scan(lambda state, _: (sift(*state), 0), state, sifts, traced)
        peeled, cleared, sums = zip(*(_peeled(piece, progress, group, trials) for piece in pieces), strict=True)
        return (list(peeled), cleared[0]), xp.concatenate(sums)[:n]

    return _scan(peel, start_sifting(lanes, n + n % 2 if traced else PIECE_SAMPLES), count, traced)[1]


@partial(jax.jit, static_argnames=("group", "trials"), donate_argnames="piece")
def _peeled(piece: Piece, progress: Progress, group: int, trials: int) -> tuple[Piece, Progress, Array]:
    piece, progress, mode = finish_mode(piece, progress)
    return piece, progress, mode[:, : group * trials].reshape(-1, group, trials).sum(2)


def _scan(step: Callable[[Any, Any], tuple], state: Any, count: int, traced: bool) -> tuple:
    """`jax.lax.scan` over the numbers below `count` in a traced program, and otherwise the same as a Python loop."""
    if traced:
        return jax.lax.scan(step, state, jnp.arange(count))
    outputs = []
    for number in range(count):
        state, output = step(state, number)
        outputs.append(output)
    return state, np.array(outputs)


def _rounded(x: AnyArray, bits: int) -> Any:
    """Round float32 numbers to so many bits after the point, as `jax.lax.reduce_precision` does, but in NumPy too."""
    xp, dropped, words = namespace(x), 23 - bits, x.view(np.uint32)
    words = words + (2 ** (dropped - 1) - 1) + ((words >> dropped) & 1)  # A tie goes to the even neighbour.
    return xp.where(xp.isnan(x), x, (words >> dropped << dropped).view(np.float32))
