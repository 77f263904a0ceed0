"""Imputation, outliers, scaling and the ranking of features, all learnt from training rows."""

import numpy as np
from jaxtyping import Float, Int

from ppgjax.methods.features_bp.ensemble.arrays import Arrays, Table


def fit_columns(x: Table, y: Float[np.ndarray, "rows targets"], outlier_share: float, least_known: float) -> Arrays:
    """Learn how to fill, clip, scale and order the features. Values that are not finite count as missing.

    A column is dropped if it is constant, or if less than `least_known` of it is known. Returns, for each column kept,
    the most useful first: its "position" in x, its limits "low" and "high", and its "median", "mean" and "scale".
    """
    x = np.where(np.isfinite(x), x, np.nan)
    usable = np.flatnonzero(np.isfinite(x).mean(axis=0) >= max(least_known, 1 / len(x)))
    low, median, high = np.nanquantile(x[:, usable], [outlier_share, 0.5, 1 - outlier_share], axis=0).reshape(3, -1)
    clipped = np.where(np.isnan(x[:, usable]), median, x[:, usable]).clip(low, high)
    mean, scale = clipped.mean(axis=0), clipped.std(axis=0)
    varied = np.flatnonzero(scale > 1e-9 * (1 + np.abs(mean)))
    order = varied[rank((clipped - mean)[:, varied] / scale[varied], y)]
    fitted = {"position": usable, "low": low, "median": median, "high": high, "mean": mean, "scale": scale}
    return {name: values[order] for name, values in fitted.items()}


def apply_columns(fitted: Arrays, x: Table) -> Float[np.ndarray, "rows kept"]:
    """Fill missing values with the training median, clip outliers, and standardise. No row is dropped."""
    chosen = x[:, fitted["position"]]
    clipped = np.where(np.isnan(chosen), fitted["median"], chosen).clip(fitted["low"], fitted["high"])
    return (clipped - fitted["mean"]) / fitted["scale"]


def rank(standardised: Table, y: Float[np.ndarray, "rows targets"]) -> Int[np.ndarray, " columns"]:
    """Order features by their correlation with the targets, discounting what an earlier feature already explains.

    Most of the paper's features are ratios of the same few times, so the best by correlation alone are near copies.
    """
    rows, columns = standardised.shape
    centred = y - y.mean(axis=0)
    relevance = np.abs(standardised.T @ centred / rows / np.maximum(centred.std(axis=0), 1e-12)).mean(axis=1)
    shared = (standardised.T @ standardised / rows) ** 2
    order = []
    explained = np.zeros(columns)  # Each column's largest squared correlation with a column already chosen.
    remaining = np.ones(columns, bool)
    for _ in range(columns):
        best = np.where(remaining, relevance * (1 - explained), -np.inf).argmax()
        order.append(best)
        remaining[best] = False
        explained = np.maximum(explained, shared[best])
    return np.array(order, dtype=np.int64)
