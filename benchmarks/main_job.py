"""Where the time of `vgtl_bp:cpu` goes, from an empty cache to the report, with one epoch.

python -m benchmarks.main_job $DATA/uci
"""

import argparse
import functools
import os
import tempfile
import time
from collections import Counter
from typing import Any

import jax
import pandas as pd

from benchmarks.timing import median_seconds
from experiments import configs
from ppgjax.data.simulator import simulate
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.runs import experiment
from ppgjax.runs.estimators.neural import NeuralEstimator
from ppgjax.runs.method import make_task
from ppgjax.training.loop import Trainer

STAGES = {
    "preparing the data": (experiment, "prepare"),
    "the first weights": (NeuralEstimator, "_first_weights"),
    "training steps, compilation included": (Trainer, "_train_epoch"),
    "validation and checkpoints": (Trainer, "_end_epoch"),
    "the intervals": (NeuralEstimator, "_fit_postprocessing"),
    "the test": (experiment, "score"),
    "the report": (experiment, "write_report"),
}


def timed(owner: Any, name: str, stage: str, seconds: Any) -> None:
    function = getattr(owner, name)

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        start, result = time.monotonic(), function(*arguments)
        seconds[stage] += time.monotonic() - start
        return result

    setattr(owner, name, wrapper)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uci")
    config, seconds = configs.get("vgtl_bp:cpu"), Counter[str]()
    config.update_from_flattened_dict({"data.name": "uci", "data.path": parser.parse_args().uci, "train.epochs": 1})
    reuse_freed_memory()
    for stage, (owner, name) in STAGES.items():
        timed(owner, name, stage, seconds)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PPGJAX_CACHE"] = folder
        metrics = experiment.train(config, f"{folder}/run").metrics
    task, size = make_task(config), config.train.batch_size
    encode, batch = jax.jit(task.encode), task.prepare(task.windows(simulate(0, 0, 2.0 * size))[:size])
    (encoding,) = median_seconds({"encode": lambda: jax.block_until_ready(encode(batch))}).values()
    print(pd.Series(seconds).round(1).to_string())
    print(f"An epoch's graphs and images alone: {encoding * metrics['counts']['train']['examples'] / size:.1f} s")
    print({name: round(value, 4) for name, value in metrics["training"].items() if name.startswith("input")})


if __name__ == "__main__":
    main()
