"""A Gaussian process over one person's pressures (Rasmussen and Williams 2006, chapter 2).

The logarithm of a pressure is a linear function of the pulse's features, which everyone shares, plus a remainder that
is the person's own. Each cuff reading shows that remainder at one moment. The estimate adds a weighted sum of the
earlier remainders, and a reading weighs more if it is recent, or if the pulse then was like the pulse now.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Kernel(NamedTuple):
    """How a person's remainders go together. Variances are relative to that of the slow drift.

    The defaults are where a fit starts.

    Attributes:
        offset: The variance of a constant offset.
        quick: The variance of a quick drift.
        quick_minutes: The time in which the quick drift's correlation falls to 1/e.
        slow_minutes: The same for the slow drift.
        slopes: The variance that the person's own slopes on the features add.
        likeness: The variance of a function of the features that need not be linear.
        reach: The distance between two pulses, in SDs a feature, at which that function's correlation is 1/e.
        noise: The variance of what is peculiar to one reading.
    """

    offset: float = 0.4
    quick: float = 0.3
    quick_minutes: float = 10.0
    slow_minutes: float = 100.0
    slopes: float = 1.2
    likeness: float = 1.0
    reach: float = 2.5
    noise: float = 0.05


class Separation(NamedTuple):
    """How far some moments lie from some readings. Each array is (episodes, moments, readings).

    Attributes:
        minutes: The time since the reading; negative before it.
        product: The mean product of their standardised features.
        distance: The root mean square difference of those features.
    """

    minutes: np.ndarray
    product: np.ndarray
    distance: np.ndarray


def separation(
    times: Float[np.ndarray, "episodes moments"],
    features: Float[np.ndarray, "episodes moments features"],
    reading_times: Float[np.ndarray, "episodes readings"],
    reading_features: Float[np.ndarray, "episodes readings features"],
) -> Separation:
    """Compare moments with readings, once for any number of kernels.

    `times` is the time of each moment, in seconds. `reading_times` is the time of each reading, in seconds.
    """
    count = max(features.shape[2], 1)
    product = features @ reading_features.swapaxes(1, 2) / count
    squares = (features**2).sum(axis=2)[:, :, None] + (reading_features**2).sum(axis=2)[:, None, :]
    distance = np.sqrt(np.maximum(squares / count - 2 * product, 0))
    return Separation((times[:, :, None] - reading_times[:, None, :]) / 60, product, distance)


def covariance(kernel: Kernel, apart: Separation) -> Float[np.ndarray, "episodes moments readings"]:
    """Compute the covariance of the remainders at moments and at readings, without the readings' noise."""
    minutes = np.abs(apart.minutes)
    in_time = np.exp(-minutes / kernel.slow_minutes) + kernel.quick * np.exp(-minutes / kernel.quick_minutes)
    in_shape = kernel.slopes * apart.product + kernel.likeness * np.exp(-apart.distance / kernel.reach)
    return kernel.offset + in_time + in_shape


def reading_weights(
    kernel: Kernel, among_readings: Separation, from_readings: Separation
) -> Float[np.ndarray, "episodes moments readings"]:
    """Find how much each reading counts at each moment. A reading later than the moment counts for nothing.

    The Cholesky factor of the first k readings is the corner of that of all readings. So one factor serves every
    moment, however many readings lie before it.
    """
    among = covariance(kernel, among_readings)
    whitening = np.linalg.inv(np.linalg.cholesky(among + kernel.noise * np.eye(among.shape[1])[None]))
    whitened = covariance(kernel, from_readings) @ whitening.swapaxes(1, 2)
    return (whitened * (from_readings.minutes >= 0)) @ whitening
