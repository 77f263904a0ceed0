"""A face's position in a frame, and upright crops of it. A point is a complex number: column + row × i."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Complex, Float, UInt8
from PIL import Image

Frame = UInt8[np.ndarray, "height width 3"]


@dataclass(frozen=True)
class Pose:
    """The square that holds a face, in pixels. `edge` runs along its top, and so gives its size and its tilt."""

    centre: complex
    edge: complex

    def moved(self, shift: complex, factor: complex | float = 1.0) -> "Pose":
        """Shift the square, and then scale and turn it.

        >>> Pose(10 + 0j, 4j).moved(0.5 + 0j, 2.0)
        Pose(centre=(10+2j), edge=8j)
        """
        return Pose(self.centre + self.edge * shift, self.edge * factor)

    def overlaps(self, other: "Pose") -> bool:
        """Tell whether two poses are the same face: their centres are within half the larger one's size."""
        return abs(self.centre - other.centre) < max(abs(self.edge), abs(other.edge)) / 2


@functools.cache
def grid(pixels: int) -> Complex[np.ndarray, "pixels pixels"]:
    """Return the centres of `pixels` × `pixels` cells that tile the unit square around 0, as complex numbers."""
    steps = (np.arange(pixels) + 0.5) / pixels - 0.5
    return steps[None, :] + 1j * steps[:, None]


class Surroundings:
    """The part of a frame around a face, from which upright crops can be sampled cheaply.

    `pixels` is the size of the crops to come. A larger face is averaged down to between one and two times this.
    """

    def __init__(self, frame: Frame, pose: Pose, pixels: int, reach: float) -> None:
        self._step = step = max(1, int(abs(pose.edge) / pixels))
        centre, radius = np.array([pose.centre.imag, pose.centre.real]), reach * abs(pose.edge)
        top, left = np.clip((centre - radius) // step * step, 0, np.array(frame.shape[:2]) - 1).astype(int)
        bottom, right = np.maximum(centre + radius, [top + 1, left + 1]).astype(int)
        self._corner = complex(left, top)
        self._rgb = np.asarray(Image.fromarray(frame[top:bottom, left:right]).reduce(step), np.float32)
        self._grey = self._rgb @ np.full(3, 1 / 3, np.float32)

    def grey(self, pose: Pose, pixels: int) -> Float[np.ndarray, "pixels pixels"]:
        """Sample the square of a pose as an upright grey image of `pixels` a side, with values from 0 to 255."""
        return self._sample(self._grey, pose, pixels)

    def colour(self, pose: Pose, pixels: int) -> Float[np.ndarray, "pixels pixels 3"]:
        """Sample the square of a pose as an upright RGB image of `pixels` a side, with values from 0 to 255."""
        return np.stack([self._sample(self._rgb[..., colour], pose, pixels) for colour in range(3)], axis=-1)

    def _sample(self, plane: np.ndarray, pose: Pose, pixels: int) -> np.ndarray:
        points = (pose.centre - self._corner + pose.edge * grid(pixels)) / self._step - (0.5 + 0.5j)
        return scipy.ndimage.map_coordinates(plane, [points.imag, points.real], order=1, mode="nearest")
