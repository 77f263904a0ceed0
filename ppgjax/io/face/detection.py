"""Finding faces with the cascade of local binary patterns that scikit-image ships. It ignores colour and contrast."""

import cmath
import functools
import math

import numpy as np
import skimage.data
from PIL import Image
from skimage.feature import Cascade

from ppgjax.io.face.pose import Frame, Pose, Surroundings

SMALLEST_PIXELS = 24  # The cascade's own window.
CLOSE_UP_PIXELS = 40
CLOSE_UP_MARGIN = 1.8
# The short side in pixels and the tilt in degrees of successive searches. Cheap ones for large faces come first.
SEARCHES = ((120, 0), (240, 0), (120, 20), (120, -20), (480, 0))


def search(frame: Frame, kind: int) -> list[Pose]:
    """Look for faces in a whole frame, at one resolution and tilt."""
    short_side, tilt = SEARCHES[kind % len(SEARCHES)]
    height, width, _ = frame.shape
    scale = min(short_side / min(height, width), 2.0)
    picture = Image.fromarray(frame).convert("L").resize((math.ceil(width * scale), math.ceil(height * scale)))
    # The margin lets the cascade see a face that fills the frame.
    grey = np.pad(np.asarray(picture.rotate(tilt, Image.Resampling.BILINEAR)), SMALLEST_PIXELS // 2, mode="edge")
    whole = Pose(complex(width, height) / 2, cmath.rect(1 / scale, math.radians(tilt)))
    largest = min(grey.shape) if short_side == SEARCHES[0][0] else 2.5 * SMALLEST_PIXELS
    boxes = _boxes(grey, SMALLEST_PIXELS, int(largest), 1.15, 3)
    candidates = (confirm(frame, whole.moved(centre, float(size))) for centre, size in boxes)
    return sorted(filter(None, candidates), key=lambda face: -abs(face.edge))


def confirm(frame: Frame, pose: Pose) -> Pose | None:
    """A candidate's refined pose, if a close-up and its mirror image both show a face. Few false alarms pass both."""
    view, pixels = pose.moved(0j, CLOSE_UP_MARGIN), round(CLOSE_UP_MARGIN * CLOSE_UP_PIXELS)
    grey = Surroundings(frame, view, pixels, reach=0.75).grey(view, pixels)
    direct, mirrored = (_boxes(picture, 28, 58, 1.1, 3) for picture in (grey, grey[:, ::-1]))
    if not (direct and mirrored):
        return None
    (centre, size), (mirrored_centre, mirrored_size) = direct[0], mirrored[0]
    return view.moved((centre - mirrored_centre.conjugate()) / 2 / pixels, (size + mirrored_size) / 2 / pixels)


def _boxes(grey: np.ndarray, smallest: int, largest: int, growth: float, votes: int) -> list[tuple[complex, int]]:
    """Each detection's centre, relative to the picture's centre, and its size. Both are in pixels."""
    found = _cascade().detect_multi_scale(grey, growth, 1, (smallest,) * 2, (largest,) * 2, votes)
    middle = complex(grey.shape[1], grey.shape[0]) / 2
    return [(complex(box["c"], box["r"]) + box["width"] * (0.5 + 0.5j) - middle, box["width"]) for box in found]


@functools.cache
def _cascade() -> Cascade:
    return Cascade(skimage.data.lbp_frontal_face_cascade_filename())
