"""ResNet-18 frozen, fine-tuned and from a random start, for equal steps, under the paper's leaky split.

python -m benchmarks.transfer --data $DATA [--steps N] [TASK...]

Each start's rate is found on validation examples with a tenth of the training data, and is then used with all of it.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from benchmarks.tables import markdown, with_interval
from experiments import configs
from ppgjax.config import frozen
from ppgjax.data import batches
from ppgjax.data.examples import prepare
from ppgjax.data.windows import spread
from ppgjax.evaluation.bootstrap import Bootstrap
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.runs.estimators import transfer
from ppgjax.runs.resolve import resolve
from ppgjax.runs.splitting.leakage import split
from ppgjax.training.model import Model, Weights
from ppgjax.training.optimizers import backbone_shares, learning_rates
from ppgjax.training.step import make_step, placed_state
from ppgjax.training.subset import Subset

COMMON = {"model.name": "resnet18", "model.centre": True, "model.head": (256,), "data.split": "example"}
COMMON |= {"train.batch_size": 32, "train.accumulate": 1, "train.schedule": "cosine", "train.warmup": 0.1}
# The experiment, its data set's folder, and its fields. Pressure windows keep their 1.8 s, in fewer samples.
TASKS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "age": ("vgtl_age:regression", "real-world-ppg", {"data.name": "real_world_ppg", "model.imagenet_layer": False}),
    "pressure": ("vgtl_bp:with_ecg", "uci", {"data.name": "uci", "task.fs": 36.0, "task.samples": 64}),
}
# The first weights, the share of steps with them frozen, the backbone's share of the rate, and a rate to search from.
STARTS = {
    "Frozen": ("imagenet", 1.0, 1.0, 1e-2),
    "Fine-tuned": ("imagenet", 0.1, 0.3, 1e-2),
    "Random": ("none", 0.0, 1.0, 1e-3),
}
SHARES, SCORED, RATE_STEP = (0.1, 1.0), {"validation": 800, "test": 1600}, 10**0.5


def best_rate(error: Callable[[float], float], first: float) -> float:
    """Walk from a rate, by factors of about 3, until both neighbours are worse.

    >>> round(best_rate(lambda rate: abs(rate - 0.1), 0.01), 6)
    0.1
    """
    at, place = functools.cache(lambda place: error(first * RATE_STEP**place)), 0
    for direction in (-1, 1):
        while at(place + direction) < at(place):
            place += direction
    return first * RATE_STEP**place


def compare(name: str, data: Path, steps: int) -> pd.DataFrame:
    experiment, folder, fields = TASKS[name]
    config, task, source = resolve(frozen(configs.get(experiment), COMMON | fields | {"data.path": str(data / folder)}))
    splits = split(prepare(source, task.sealed(), config.data), source, task)
    examples, table = splits.examples, splits.table
    training, train = table[table.part == "train"].sample(frac=1, random_state=0), config.train
    model = Model(task, task.targets(training))
    compiled = {is_frozen: make_step(model, train, is_frozen) for is_frozen in (False, True)}

    @functools.cache
    def trained(start: str, share: float, rate: float) -> Weights:
        weights, held, slower, _ = STARTS[start]
        own = frozen(train, {"learning_rate": rate, "frozen": held, "backbone_rate": slower})
        first = transfer.first_weights(model, jax.random.key(0), frozen(config.model, {"weights": weights}))
        state, dataset = (
            placed_state(train, first),
            Subset(examples.inputs, training[: round(share * len(training))], model.targets),
        )
        fed = batches.shuffled(dataset.batch, len(dataset.positions), train.batch_size, 0, range(steps))
        schedule = zip(learning_rates(own, steps).tolist(), backbone_shares(own, steps).tolist(), strict=True)
        for number, (batch, rates) in enumerate(zip(fed, schedule, strict=True)):
            state, _ = compiled[not rates[1]](state, batch, 0, number, *rates)
        return state["weights"]

    def ratios(weights: Weights, part: str) -> list[tuple[Bootstrap, np.ndarray]]:
        """Each target's MAE over the training mean's, in each draw of subjects."""
        rows = table[table.part == part]
        rows = rows.iloc[spread(len(rows), SCORED[part])]
        found = (
            outputs for outputs, _ in model.in_batches(model.outputs, weights, examples.inputs, rows.index.to_numpy())
        )
        bootstrap = Bootstrap(rows.subject)
        labels = Subset(examples.inputs, rows, model.targets).labels(np.arange(len(rows)), {})
        outputs = [np.concatenate(each)[:, 0] for each in zip(*found, strict=True)]
        return [
            (bootstrap, bootstrap.mean(np.abs(ours - y)) / bootstrap.mean(np.abs(y)))
            for ours, y in zip(outputs, labels, strict=True)
        ]

    def validation_error(start: str, rate: float) -> float:
        error = float(np.mean([draws[0] for _, draws in ratios(trained(start, SHARES[0], rate), "validation")]))
        print(f"{name}, {start}, rate {rate:.1e}: {error:.3f} on validation", file=sys.stderr)
        return error

    cells: dict[str, dict[str, str]] = {}
    for start, (*_, first) in STARTS.items():
        rate = best_rate(functools.partial(validation_error, start), first)
        cells[start] = {"Rate": f"{rate:.1g}"}
        for share in SHARES:
            scores = (with_interval(*each, ".2f") for each in ratios(trained(start, share, rate), "test"))
            cells[start][f"{round(share * len(training)):,} examples"] = " / ".join(scores)
        print(cells[start], file=sys.stderr)
    return pd.DataFrame(cells).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"of {', '.join(TASKS)}; by default both")
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds uci and real-world-ppg")
    parser.add_argument("--steps", type=int, default=128)
    arguments = parser.parse_args()
    reuse_freed_memory()
    for task in arguments.tasks or TASKS:
        print(markdown(compare(task, arguments.data, arguments.steps), task.capitalize()), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
