"""Bringing what earlier releases stored into today's form, as it loads. No other module knows an old format.

The files themselves are never rewritten. A new config field needs nothing here: its declaration has `if_missing`.
"""

import logging
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict, FrozenConfigDict

from ppgjax.config import flatten, frozen

log = logging.getLogger(__name__)

RENAMED_BASELINES = {
    "commonest class": "majority class",
    "typical training label": "typical label",
    "repeated cuff": "last reading",
    "readings without a PPG": "model without a PPG",
    "readings with the pulse rate": "model with the pulse rate alone",
}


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
    if "repeated_cuff" in metrics["baselines"] and "tracking" in config:
        every = config["tracking"]["score_minutes"]
        metrics.setdefault("conditions", f"a reading every {every:g} minutes and no cuff error")
    metrics.setdefault("targets", config.get("targets", []))
    for scores in _all_scores(metrics):
        if "bhs" in scores:
            scores.setdefault("aami_criteria", None)  # AAMI's second criterion was not checked.
        if "ece" in scores:
            scores["ece_ci"] = None  # It had an interval, which was too high.
    for verdict in metrics["verdicts"].values():
        if "unbeaten" not in verdict:  # Only the text named them.
            for old, new in RENAMED_BASELINES.items():
                verdict["text"] = verdict["text"].replace(old, new)
            lists = re.findall(r"(?:not beat|better than|show that it beats) ([^;.]+)", verdict["text"])
            verdict["unbeaten"] = [name for names in lists for name in re.split(", | or | and ", names)]
    return metrics


def _all_scores(metrics: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for by_target in (metrics["test"], *metrics["baselines"].values()):
        for scores in by_target.values():
            yield from (scores, scores.get("per_subject", {}))


def upgrade_scored(scored: pd.DataFrame, config: dict[str, Any]) -> pd.DataFrame:
    """Upgrade the table of a scored.parquet. A tracker of format 2 had no mean pressure, and one case with an error."""
    if "model/minutes_since_cuff" not in scored or "test/case" in scored:
        return scored
    oldest = math.ceil(scored["model/minutes_since_cuff"].max())
    every = f"{config.get('tracking', {}).get('score_minutes', oldest):g}"
    scored = scored.rename(columns=lambda name: name.replace("test/noisy:", f"test/{every}±5:"))
    columns = {str(name): x for name, x in scored.items()}
    for name, x in list(columns.items()):
        part, _, own = name.partition("/")
        if part in ("model", "repeated_cuff", "cuff_history", "pulse_rate"):
            columns.setdefault(f"test/{every}:{part}:{own}", x)
    for name in [name for name in columns if name.startswith("test/") and name.count(":") in (0, 2)]:
        if name.rpartition("/")[2].rpartition(":")[2] in ("sbp", "sbp_low", "sbp_high"):
            columns[name.replace("sbp", "map")] = (columns[name] + 2 * columns[name.replace("sbp", "dbp")]) / 3
        if name.endswith(":sbp"):
            prefix = name.removesuffix("sbp")
            columns |= {f"{prefix}risk": -columns[f"{prefix}map"], f"{prefix}trust": 1.0, f"{prefix}cuff_doubted": 0.0}
    columns |= {"model/basis": "pulse", "model/cuff_doubted": False, "model/hypotension": np.nan}
    return pd.DataFrame(columns | {"test/case": every, "test/low_mmhg": 65.0, "test/aim": 0.8})


def upgrade_tracker(arrays: Mapping[str, np.ndarray], config: ConfigDict) -> dict[str, np.ndarray]:
    """Upgrade a tracker's fitted arrays. Those of format 2 were a ridge regression and a process, outside Flax."""
    if "model.kernel" not in arrays:
        return dict(arrays)
    log.warning(
        "this tracker was trained by an earlier ppgjax: it takes readings as exact, never falls back on them alone, "
        "and is untested over %.0f minutes after one; train it again",
        arrays["longest_minutes"].item(),
    )
    added = int(not config.tracking.shape)  # The pulse rate is always the first feature, even if it has no weight.
    constants = {
        name: np.column_stack([arrays[f"pulse_rate.{name}"][:, :added], arrays[f"model.{name}"]])
        for name in ("centre", "scale")
    }
    upgraded = {f"stats/{name}": x for name, x in constants.items()}
    upgraded["stats/whitening"] = np.eye(constants["centre"].shape[1])
    widths = _widths(arrays["intervals.minutes"], arrays["intervals.half_widths"])
    model, *baselines = (
        _process(arrays, part, unused) | widths
        for part, unused in (("model", added), ("cuff_history", 1), ("pulse_rate", 0))
    )
    for name, x in model.items():
        upgraded[name.replace("/", "/model.")] = x
        upgraded[name.replace("/", "/baselines.")] = np.stack([baseline[name] for baseline in baselines])
    upgraded = {name: x.astype(np.float32) for name, x in upgraded.items()}
    for kind in ("params", "stats"):
        prefix = f"network.{kind}.twin."
        upgraded |= {f"encoder/{kind}/{x.removeprefix(prefix)}": arrays[x] for x in arrays if x.startswith(prefix)}
    return upgraded


def _process(arrays: Mapping[str, np.ndarray], part: str, unused: int) -> dict[str, np.ndarray]:
    """The arrays of a `Process` that starts with so many `unused` features. The divisors are its paces."""
    level, coefficients, kernel = (arrays[f"{part}.{name}"] for name in ("level", "coefficients", "kernel"))
    used = len(coefficients) // 3  # Rows for the own features, the averaged, their squares; and one for a constant 10.
    count, nothing = used + unused, -20.0
    linear = np.pad(coefficients[:-1].reshape(3, used, 2), ((0, 0), (unused, 0), (0, 1)))
    linear[2] /= 2  # The squares had half of today's size.
    return {
        "stats/level": np.append(level + 10 * coefficients[-1], 1 / 3),
        "params/shift": np.zeros(3),
        "params/linear": linear.reshape(-1, 3) / 0.02,
        "params/hidden": np.zeros((2 * count, 1)),
        "params/hidden_bias": np.zeros(1),
        "params/output": np.zeros((1, 3)),
        "params/relevance": np.repeat([nothing, np.log(count / max(used, 1)) / 4], [unused, used]),
        "params/kernel": np.outer(np.log([*kernel, 2.0]), np.ones(3)) / 4,
        "params/mixture": np.full((3, 3), nothing),
        "params/floor": np.zeros(3),  # So the SDs are 1 mmHg, times the widths.
    }


def _widths(minutes: np.ndarray, half_widths: np.ndarray) -> dict[str, np.ndarray]:
    if not len(minutes):  # Too few people were held out.
        minutes, half_widths = np.zeros(1), np.full((1, 2), np.nan)
    all_three = np.column_stack([half_widths, half_widths @ [1 / 3, 2 / 3]])
    return {"stats/ages": minutes, "params/widths": np.log(np.maximum(all_three, 1e-6) / 1.645)}
