"""Integrated gradients (Sundararajan, Taly and Yan 2017), and ways to carry them from an image back to its signal."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

BATCH = 8
STEPS = (32, 128, 512)  # Each is tried in turn, until the attributions add up.
TOLERANCE = 0.02
NUDGE_SD = 0.5


def integrated_gradients(
    answer: Callable[[Array], Array], x: Float[np.ndarray, "*shape"], blank: Float[np.ndarray, "*shape"]
) -> tuple[Float[np.ndarray, "*shape"], float, float]:
    """Divide the difference between the answers for an input and for a blank among the input's values.

    Each value gets its distance from the blank, times its mean gradient on the straight path between the two.

    Returns the attributions in the answer's unit, the answer for `x`, and that for `blank`.

    >>> weights = jnp.array([2.0, -1.0])
    >>> integrated_gradients(lambda x: x @ weights, np.array([3.0, 4.0]), np.zeros(2))[0].round(4).tolist()
    [6.0, -4.0]
    """

    def total(batch: Array) -> tuple[Array, Array]:
        answers = answer(batch)
        return answers.sum(), answers

    gradients_and_answers = jax.jit(jax.grad(total, has_aux=True))

    def along_path(places: np.ndarray) -> tuple[Array, Array]:
        return gradients_and_answers(jnp.asarray(blank + np.multiply.outer(places, x - blank), jnp.float32))

    of_blank, of_x = along_path(np.resize([0.0, 1.0], BATCH))[1][:2].tolist()
    for steps in STEPS:
        # The steps are shortest near the blank, where a network with normalisation changes fastest.
        borders = np.linspace(0, 1, steps + 1) ** 3
        places, widths = ((borders[:-1] + borders[1:]) / 2).reshape(-1, BATCH), np.diff(borders).reshape(-1, BATCH)
        gradient = sum(np.tensordot(width, along_path(at)[0], 1) for at, width in zip(places, widths, strict=True))
        attributions = (x - blank) * gradient
        if adds_up(attributions, of_x - of_blank):
            break
    return attributions, of_x, of_blank


def adds_up(attributions: np.ndarray, difference: float) -> bool:
    """Tell whether the path was followed finely enough."""
    allowed = TOLERANCE * max(abs(difference), TOLERANCE * np.abs(attributions).sum())
    return bool(abs(attributions.sum() - difference) <= allowed)


def from_pairs(image: Float[np.ndarray, "samples samples channels"]) -> Float[np.ndarray, "channels samples"]:
    """Give each sample half of its row and half of its column, in an image whose pixel (i, j) relates two samples."""
    return (image.sum(axis=0) + image.sum(axis=1)).T / 2


def from_columns(image: Float[np.ndarray, "rows columns channels"], samples: int, margin: float) -> np.ndarray:
    """Spread each column's attribution evenly over its samples, in an image whose time runs to the right."""
    so_far = np.cumsum([0, *image.sum(axis=(0, 2))])
    borders = samples * np.linspace(margin, 1 - margin, len(so_far))
    return np.diff(np.interp(np.arange(samples + 1), borders, so_far))


def by_influence(
    image: Float[np.ndarray, "height width planes"], draw: Callable[[Array], Array], signals: np.ndarray
) -> Float[np.ndarray, "channels samples"]:
    """Carry attributions back through any encoding, by nudging each sample and seeing which pixels move.

    `draw` makes the image of standardised signals, and need not be differentiable. A pixel's attribution is divided in
    proportion to the squares of its movements. That of a pixel which no sample moves is left out.
    """
    x = jnp.asarray(signals, jnp.float32)
    unchanged = draw(x)

    @jax.jit
    def movement(place: Array) -> Array:
        nudge = jnp.zeros(x.size).at[place].set(NUDGE_SD).reshape(x.shape)
        squares = (draw(x + nudge) - unchanged) ** 2 + (draw(x - nudge) - unchanged) ** 2
        return jnp.where(squares > 1e-9, squares, 0)  # Less is rounding.

    places = np.arange(x.size)
    in_all = sum(np.asarray(movement(place)) for place in places)
    per_movement = image / np.where(in_all > 0, in_all, np.inf)
    return np.array([(np.asarray(movement(place)) * per_movement).sum() for place in places]).reshape(x.shape)
