"""The choices that `adjacency`, `weighted` and `edges` share, what each weight means, and how bright it is drawn."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ppgjax.errors import InputError, choose

DIRECTIONS = ("left_to_right", "top_to_bottom")
PENETRATIONS = "num_penetrations"

# `xp` is NumPy or `jax.numpy`. The rise and the run go from the earlier sample to the later. The names are ts2vg's.
FORMULAS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "slope": lambda xp, rise, run: rise / run,
    "abs_slope": lambda xp, rise, run: xp.abs(rise / run),
    "angle": lambda xp, rise, run: xp.arctan2(rise, run),
    "distance": lambda xp, rise, run: xp.hypot(rise, run),
    "abs_angle": lambda xp, rise, run: xp.arctan2(xp.abs(rise), run),
    "sq_distance": lambda xp, rise, run: rise * rise + run * run,
    "v_distance": lambda xp, rise, run: rise,
    "abs_v_distance": lambda xp, rise, run: xp.abs(rise),
    "h_distance": lambda xp, rise, run: run,
    "abs_h_distance": lambda xp, rise, run: run,
}
SIGNED = ("v_distance", "h_distance")  # These change sign on an edge that points back in time.


def brightness(xp: Any, graph: Any) -> Any:
    """A channel of an image: the size of each weight, divided by the largest in its graph."""
    if graph.dtype == bool:
        return graph
    size = xp.abs(xp.asarray(graph, "float32"))
    largest = size.max(axis=(-2, -1), keepdims=True)
    size /= xp.where(largest > 0, largest, 1)
    return xp.minimum(size, 1)  # XLA's x / x can exceed 1.


@dataclass(slots=True)
class Options:
    """Which graph is wanted. `vg.edges` describes the fields. A mistake raises an `InputError`."""

    horizontal: bool
    penetrable: int
    directed: str | None
    weight: str | None
    min_weight: float | None
    max_weight: float | None

    def __post_init__(self) -> None:
        if not isinstance(self.penetrable, (int, numbers.Integral)) or self.penetrable < 0:
            raise InputError(
                f"penetrable is {self.penetrable!r}; give how many samples may block a view, as a whole number from 0 "
                "that is static under jit"
            )
        if self.directed is not None:
            choose(dict.fromkeys(DIRECTIONS), str(self.directed), "direction")
        if self.weight is not None:
            choose(dict.fromkeys([*FORMULAS, PENETRATIONS]), str(self.weight), "edge weight")
        if self.limited:
            self._check_limits()

    @property
    def limited(self) -> bool:
        """Whether edges are dropped by their weight."""
        return self.min_weight is not None or self.max_weight is not None

    @property
    def plain(self) -> bool:
        """Whether it is the ordinary natural or horizontal graph."""
        return not (self.penetrable or self.directed or self.limited)

    def within_limits(self, weights: Any, tolerance: float = 0.0) -> Any:
        """Which weights lie strictly between the limits."""
        low = -math.inf if self.min_weight is None else float(self.min_weight)
        high = math.inf if self.max_weight is None else float(self.max_weight)
        low, high = low * (1 + math.copysign(tolerance, low)), high * (1 - math.copysign(tolerance, high))
        return (weights > low) & (weights < high)

    def _check_limits(self) -> None:
        limits = [limit for limit in (self.min_weight, self.max_weight) if limit is not None]
        if self.weight is None:
            raise InputError("min_weight and max_weight need a weight to limit; name one, such as weight='distance'")
        if any(not isinstance(limit, numbers.Real) or math.isnan(limit) for limit in limits):
            raise InputError(f"the limits on weight are {limits}; give plain numbers, which are static under jit")
        if len(limits) == 2 and limits[0] >= limits[1]:
            raise InputError(f"no weight is above {limits[0]} and below {limits[1]}; make min_weight the lower limit")
