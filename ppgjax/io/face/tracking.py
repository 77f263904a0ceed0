"""Following one face from frame to frame, so that the same skin is averaged in each."""

import numpy as np
import scipy
from jaxtyping import Float

from ppgjax.io.face.pose import Frame, Pose, Surroundings, grid

PIXELS = 48
ALIGNMENT_STEPS = 8
CONVERGED = 2e-3  # Alignment stops at a step smaller than this fraction of the face's width.
SATURATED = 250
Patch = Float[np.ndarray, "pixels pixels"]


class Track:
    """A face as it looked when it was found, and where it is now.

    A detector's box trembles by several pixels, which changes the mean colour more than a pulse does. So each frame is
    aligned with the first, to a fraction of a pixel (Baker and Matthews 2004).
    """

    def __init__(self, frame: Frame, pose: Pose) -> None:
        self.pose = pose
        self.likeness = 1.0  # The correlation of the latest face with the first, which falls as the head turns.
        self._view = Surroundings(frame, pose, PIXELS, reach=1.0)
        self._template = self._features(pose)
        self._spectrum = scipy.fft.rfft2(self._template).conj()
        self._solver = np.linalg.pinv(_sensitivities(self._template))
        self._skin = skin_weights(self._view.colour(pose, PIXELS))

    def follow(self, frame: Frame) -> None:
        """Align the face in the next frame with the first, and update `pose` and `likeness`."""
        self._view = Surroundings(frame, self.pose, PIXELS, reach=1.0)
        features = self._features(self.pose)
        if shift := self._coarse_shift(features):
            self.pose = self.pose.moved(shift)
            features = self._features(self.pose)
        for _ in range(ALIGNMENT_STEPS):
            self.likeness = float(np.sum(features * self._template))
            step = self._solver @ (features / max(self.likeness, 0.5) - self._template).ravel()
            self.pose = self.pose.moved(-complex(*step[:2]), 1 - complex(*step[2:4]))
            if np.abs(step[:4]).max() < CONVERGED:
                break
            features = self._features(self.pose)

    def colour(self) -> Float[np.ndarray, " 3"]:
        """The skin's mean red, green and blue in the latest frame."""
        return np.tensordot(self._skin, self._view.colour(self.pose, PIXELS), 2)

    def _features(self, pose: Pose) -> Patch:
        """A band-passed crop of unit norm, which keeps eyes, nose and mouth but not the lighting or background."""
        grey = self._view.grey(pose, PIXELS)
        fine, coarse = (scipy.ndimage.gaussian_filter(grey, sigma, truncate=2.5) for sigma in (1.0, 4.0))
        detail = (fine - coarse) / (coarse + 4) * _oval(0.5, 0.55)
        return detail / (np.linalg.norm(detail) + 1e-6)

    def _coarse_shift(self, features: Patch) -> complex:
        """A shift too large for alignment to find, from the peak of the cross-correlation; else 0."""
        match = scipy.fft.irfft2(scipy.fft.rfft2(features) * self._spectrum)
        row, column = (np.array(np.unravel_index(match.argmax(), match.shape)) + PIXELS // 2) % PIXELS - PIXELS // 2
        return complex(column, row) / PIXELS if max(abs(row), abs(column)) > 1 else 0j


def skin_weights(face: Float[np.ndarray, "pixels pixels 3"]) -> Patch:
    """Weights that add up to 1 over whatever resembles the cheeks in an upright crop. No skin tone is assumed."""
    points, logs = grid(len(face)), np.log(scipy.ndimage.uniform_filter(face, (3, 3, 1)) + 4.0)
    cheeks = (np.abs(points.real) < 0.3) & (points.imag > 0) & (points.imag < 0.15)
    difference = logs - np.median(logs[cheeks], axis=0)[None, None]
    brightness, hue = difference.mean(axis=2), difference.std(axis=2)
    alike = np.exp(-((brightness / 0.5) ** 2) - (hue / 0.1) ** 2) * (face.max(axis=2) < SATURATED)
    # Blinking and speech change these whatever their colour.
    eyes = np.abs(points.imag + 0.12) < 0.08
    mouth = (np.abs(points.real) < 0.2) & (points.imag > 0.2)
    weights = scipy.ndimage.gaussian_filter((alike + 1e-3) * ~(eyes | mouth), 1.0) * _oval(0.4, 0.52)
    return weights / weights.sum()


def _oval(half_width: float, half_height: float) -> Patch:
    """1 inside, falling to 0 at the rim."""
    points = grid(PIXELS)
    return np.clip(4 * (1 - np.hypot(points.real / half_width, points.imag / half_height)), 0, 1)


def _sensitivities(template: Patch) -> Float[np.ndarray, "points 5"]:
    """How the template changes with a shift across and down, with scale, with tilt and with contrast."""
    down, across = np.gradient(template, 1 / PIXELS)
    radial = (across + 1j * down) * grid(PIXELS).conj()
    return np.stack([across, down, radial.real, radial.imag, template], axis=-1).reshape(-1, 5)
