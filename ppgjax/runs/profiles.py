"""A profile: what cuff readings have taught a run about one person, and its file."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ppgjax.errors import InputError
from ppgjax.io.paths import locate
from ppgjax.runs.store.files import write_json

FORMAT = 1
REMEDY = "make one with `ppgjax calibrate`"


@dataclass(frozen=True)
class Adjustment:
    """What is added to one estimate: an offset, and a weight on each unit that the head's last layer reads."""

    offset: float
    weights: Sequence[float] = ()

    @classmethod
    def fit(
        cls,
        shortfall: Float[np.ndarray, " n"],
        share: Float[np.ndarray, " n"],
        hidden: np.ndarray | None,
        head_penalty: float,
    ) -> "Adjustment":
        """Fit by weighted least squares.

        Args:
            shortfall: For each window, the cuff's pressure less the estimate, in mmHg.
            hidden: What the head's last layer reads of each window, or None to fit an offset alone.
        """
        offset = share @ shortfall
        if hidden is None:
            return cls(float(offset))
        centred = hidden - (centre := share @ hidden)[None]
        covariance = centred.T @ (centred * share[:, None])
        penalty = head_penalty * np.trace(covariance) or 1.0
        weights = np.linalg.solve(covariance + penalty * np.eye(len(centre)), (share * shortfall) @ centred)
        return cls(float(offset - centre @ weights), weights.tolist())


@dataclass(frozen=True)
class Profile:
    """One person's calibration of one run.

    Attributes:
        run: A digest of the run's weights.
        method: "offset" or "head".
        readings: The cuff's `sbp` and `dbp`, and the number of `windows` that each reading was matched with.
        adjustments: By the name of the run's target.
    """

    run: str
    method: str
    readings: Sequence[Mapping[str, float]]
    adjustments: Mapping[str, Adjustment]

    def adjust(self, estimates: pd.DataFrame, hidden: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Calibrate estimates in mmHg. The method "head" needs `hidden`, which each head's last layer reads."""
        widths = {name: len(each.weights) for name, each in self.adjustments.items() if each.weights}
        if widths != {name: hidden[name].shape[1] for name in self.adjustments if name in hidden}:
            raise InputError("the profile's weights do not fit this run's heads; calibrate again")
        changes = {
            name: each.offset + (hidden[name] @ np.array(each.weights) if each.weights else 0)
            for name, each in self.adjustments.items()
        }
        return estimates.assign(**{name: estimates[name] + change for name, change in changes.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the profile as JSON.

        Args:
            path: The file, which is replaced if it exists.
        """
        write_json(locate(path), {"format_version": FORMAT, **asdict(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Profile":
        """Read a profile.

        Args:
            path: A file from `save` or `ppgjax calibrate`.

        Returns:
            The profile.
        """
        try:
            stored = json.loads(locate(path).read_bytes())
            version = int(stored["format_version"])
            if version <= FORMAT:
                adjustments = {name: _adjustment(**fields) for name, fields in stored["adjustments"].items()}
                return cls(str(stored["run"]), str(stored["method"]), list(stored["readings"]), adjustments)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read the profile {path} ({error.strerror}); {REMEDY}") from None
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise InputError(f"{path} is damaged, or is not a profile; {REMEDY}") from None
        raise InputError(f"{path} has format {version}, and this ppgjax reads up to {FORMAT}; upgrade ppgjax")


def _adjustment(offset: float, weights: Sequence[float]) -> Adjustment:
    numbers = np.array([offset, *weights], float)
    if not np.isfinite(numbers).all():
        raise ValueError("not finite")
    return Adjustment(float(numbers[0]), numbers[1:].tolist())
