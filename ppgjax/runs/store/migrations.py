"""Bringing what earlier releases stored into today's form, as it loads. No other module knows an old format.

The files themselves are never rewritten. A new config field needs nothing here: its declaration has `if_missing`.
"""

from collections.abc import Collection, Iterator
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import flatten, frozen
from ppgjax.config.declarations import missing_fields


def upgrade_config(stored: dict[str, Any]) -> tuple[FrozenConfigDict, tuple[str, ...]]:
    """Give a stored config the fields that came after it, and name those."""
    missing = missing_fields(stored)
    return frozen(stored, missing), tuple(missing)


def as_fingerprinted(data: ConfigDict, config: ConfigDict, added: Collection[str]) -> FrozenConfigDict:
    """The sections `data` and `task` as the fingerprint of the run with this `config` saw them.

    That was without the fields that were `added` on loading, unless `data` has given one another value since.
    """
    stored, fields = flatten(config), flatten({"data": data, "task": config.task})
    return frozen({name: value for name, value in fields.items() if name not in added or value != stored[name]})


def upgrade_metrics(metrics: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the contents of a metrics.json. `config` is those of the config.json beside it, or empty."""
    if "tracking" in metrics:  # Only this method had scores and sections of its own before "method" was stored.
        metrics.setdefault("method", "track_bp")
    metrics.setdefault("targets", config.get("targets", []))
    for scores in _all_scores(metrics):
        if "bhs" in scores:
            scores.setdefault("aami_criteria", None)  # AAMI's second criterion was not checked.
    return metrics


def _all_scores(metrics: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for by_target in (metrics["test"], *metrics["baselines"].values()):
        for scores in by_target.values():
            yield from (scores, scores.get("per_subject", {}))
