"""What a cuff reading is worth: how far it errs, and which window's pulse goes with it.

Pressures are in mmHg, with SBP, DBP and the mean pressure along the last axis.
"""

import numpy as np
from jaxtyping import Float

from ppgjax.io.readings import DBP_MMHG, LEAST_PULSE_MMHG

PRESSURES = ["sbp", "dbp", "map"]
# A cuff's error has two parts, as shares of its SD: a bias that stays with the person, and one that is new each time.
BIAS, SCATTER = 0.6, 0.8
WILD_SHARE, WILD_MMHG = 0.01, 30.0  # So many readings err by this much more (SD), as when the arm moves.
DOUBT_MMHG = 30.0  # A reading that lies further than this from the estimate is doubted.
# A model is told that such a reading lies only so far off, and that its SD is this share of the whole distance.
DOUBTED_MMHG, DOUBTED_SHARE = 25.0, 0.4
OUTDATED_ERROR = 25.0  # The SD of the readings from before a jump in pressure.
MISSING_ERROR = 100.0  # The SD of a mean pressure that the cuff did not give.
REFERENCE_SECONDS = 300.0  # The pulse that goes with a reading must lie this near to it.


def with_mean(readings: Float[np.ndarray, "... 3"]) -> Float[np.ndarray, "... 3"]:
    """Where a reading has no mean pressure, take DBP plus a third of the pulse pressure.

    >>> with_mean(np.array([120.0, 60.0, np.nan])).tolist()
    [120.0, 60.0, 80.0]
    """
    return np.where(np.isnan(readings), (readings[..., :1] + 2 * readings[..., 1:2]) / 3, readings)


def errors_of(readings: Float[np.ndarray, "... 3"], errors: np.ndarray) -> Float[np.ndarray, "... 3"]:
    """The SD of each number's error as a model is told it, from that of each reading."""
    return np.where(np.isnan(readings), MISSING_ERROR, errors[..., None])


def simulate(
    true: Float[np.ndarray, "people readings 3"], error: Float[np.ndarray, " people"], rng: np.random.Generator
) -> Float[np.ndarray, "people readings 3"]:
    """Read true pressures with a cuff whose error has this SD. A cuff with no error gives no wild readings either."""

    def draw(readings: int) -> np.ndarray:
        """Errors with an SD of 1. Those of one reading's three pressures correlate by 0.5."""
        shape = len(true), readings
        return (rng.normal(size=(*shape, 1)) + rng.normal(size=(*shape, 3))) / np.sqrt(2)

    count, error = true.shape[1], error[:, None, None]
    is_wild = rng.random((len(true), count, 1)) < WILD_SHARE
    read = true + error * (BIAS * draw(1) + SCATTER * draw(count)) + is_wild * (error > 0) * WILD_MMHG * draw(count)
    read[..., 1] = np.maximum(read[..., 1], DBP_MMHG[0])
    read[..., 0] = np.maximum(read[..., 0], read[..., 1] + LEAST_PULSE_MMHG)
    return read


def reference(starts: Float[np.ndarray, " windows"], seconds: float, time: float) -> int | None:
    """Of some usable windows, the last that ends by a reading's time, or else the next; None if neither is near.

    A cuff on the sensor's arm flattens the pulse during the reading. Taking the next window does not look ahead: no
    estimate from the pulse that uses the reading is of an earlier window than that one.

    >>> [reference(np.array([0.0, 10.0, 1000.0]), 10.0, time) for time in (5.0, 25.0, 500.0, 900.0)]
    [0, 1, None, 2]
    """
    following = int(starts.searchsorted(time - seconds + 1e-6, "right"))
    if following and time - seconds - starts[following - 1] <= REFERENCE_SECONDS:
        return following - 1
    return following if following < len(starts) and starts[following] - time <= REFERENCE_SECONDS else None
