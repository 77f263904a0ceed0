"""The array types of these models, and the dotted names that let one flat dict hold several fitted models."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

Arrays = Mapping[str, np.ndarray]
Table = Float[np.ndarray, "rows columns"]
Estimates = Float[np.ndarray, "rows targets"]


def nest(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": np.array(array, order="C") for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    """Take back the arrays that `nest` put under a prefix.

    >>> list(under("svr", nest("svr", {"gamma": np.ones(1)}) | nest("mlp", {"bias": np.ones(1)})))
    ['gamma']
    """
    return {name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")}
