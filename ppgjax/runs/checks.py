"""Whether this machine's device gives the right answers, and what a config's step costs on it."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from ppgjax import vg
from ppgjax.data import batches
from ppgjax.data.dropped import Tally
from ppgjax.data.shards import Shard
from ppgjax.data.simulator import simulate
from ppgjax.data.store import Store, write_arrays
from ppgjax.io.paths import cache_folder
from ppgjax.runs.dataset import fit_statistics
from ppgjax.runs.method import estimator_class
from ppgjax.runs.resolve import resolve
from ppgjax.signal import eemd, oracles
from ppgjax.signal.decomposition.ensemble import draw_noise
from ppgjax.signal.decomposition.modes import group_size
from ppgjax.tasks.targets import Waveform
from ppgjax.training import mesh
from ppgjax.training.model import FROZEN, Model
from ppgjax.training.step import make_step, placed_state

EEMD_TOLERANCE = 1e-3  # Of the signal's standard deviation.
SECONDS_TIMED = 1.0
RECORDINGS = 24
# The feed is timed on this many batches, from a file of about this size, which is more than a CPU's caches hold.
FEED_BATCHES, FEED_BYTES = 32, 1 << 27


class Verdict(NamedTuple):
    """Whether a check passed, and what it measured, in words."""

    passed: bool
    text: str


def graphs() -> Verdict:
    """Compare the graph kernel with its oracle, on sensor counts with ties and on numbers of 31 bits, and time it."""
    counts = vg.quantise(simulate(0, 0, 120.0).signals["ppg"][: 64 * 224].reshape(64, 224))
    counts[1] = np.random.default_rng(0).integers(2**31, size=224)
    kernel, placed = jax.jit(vg.adjacency), jax.device_put(counts)
    wrong = np.sum(np.asarray(kernel(placed))[:3] != [oracles.adjacency(x) for x in counts[:3]])
    microseconds = 1e6 * _seconds(lambda: kernel(placed)) / len(counts)
    return Verdict(not wrong, f"{wrong} pixels differ from the oracle's; {microseconds:.1f} µs a graph of 224 samples")


def decomposition() -> Verdict:
    """Compare EEMD with its oracle on two tones, and time it."""
    t, key, trials, settings = np.arange(625) / 125, jax.random.key(0), 16, {"modes": 3, "sifts": 4}
    x = np.sin(2 * np.pi * 9 * t) / 2 + np.sin(2 * np.pi * 1.5 * t)
    noisy = x[None] + x.std() * np.asarray(draw_noise(key, trials, len(x), 0.2), float)
    expected = np.mean([oracles.emd(each, **settings) for each in noisy], axis=0)
    # Enough to fill the device. Fewer would overstate an accelerator's time for each, or be sent to the CPU.
    batch = np.tile(x, (max(32, group_size(len(x), trials, jax.default_backend() == "cpu")), 1))
    error = np.abs(np.asarray(eemd(batch, key, trials, **settings)) - expected[None]).max() / x.std()
    milliseconds = 1e3 * _seconds(lambda: eemd(batch, key, trials, **settings)) / len(batch)
    text = f"{error:.1e} SD from the oracle's modes; {milliseconds:.2f} ms a signal of 625 samples, {trials} trials"
    return Verdict(bool(error < EEMD_TOLERANCE), text)


def steps(config: ConfigDict) -> Iterator[tuple[str, Verdict]]:
    """Time the training step of each network that a config trains, and the feed that gives it its batches."""
    for name, model, batch in trained_models(config):
        yield name, _step(model, model.task.config.train, batch)


def _step(model: Model, train: ConfigDict, batch: Any) -> Verdict:
    feed_rate, batch = _feed_rate(batch, train.batch_size), jax.device_put(batch, mesh.by_example())
    state, losses = placed_state(train, model.initial_weights(jax.random.key(0))), list[float]()
    step = make_step(model, train).lower(state, batch, 0, 0, 1e-5).compile()

    def advance() -> None:
        nonlocal state
        state, loss = step(state, batch, 0, len(losses), 1e-5)
        losses.append(float(loss))

    step_rate = train.batch_size / _seconds(advance)
    text = (
        f"{gibibytes(step):.2f} GiB a device for a batch of {train.batch_size}; loss {losses[0]:.3f}; "
        f"the step takes {step_rate:,.1f} examples a second and the feed gives {feed_rate:,.0f}, "
        f"so the {'feed' if feed_rate < step_rate else 'step'} limits the run"
    )
    return Verdict(bool(np.isfinite(losses).all()), text)


def _feed_rate(batch: Any, size: int) -> float:
    """Examples a second that are shuffled, read and put on the devices, from a cache of copies of this batch."""
    arrays, structure = jax.tree.flatten(batch)
    copies = min(max(FEED_BYTES // sum(array.nbytes for array in arrays), 1), 8 * FEED_BATCHES)
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
        block = {str(number): array for number, array in enumerate(arrays)}
        write_arrays(Path(folder), [block] * copies, count=copies * size)
        store = Store([Path(folder)])
        read = mesh.sharded(lambda rows: jax.tree.unflatten(structure, store.read(rows).values()))

        def feed() -> None:
            for placed in batches.shuffled(read, len(store), size, 0, range(FEED_BATCHES)):
                jax.block_until_ready(placed)

        return FEED_BATCHES * size / _seconds(feed)


def gibibytes(compiled: Any) -> float:
    """The GiB that a compiled step needs on a device for its state, its batch and scratch memory."""
    sizes = compiled.memory_analysis()
    kept = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return (kept + sizes.temp_size_in_bytes) / 2**30


def trained_models(config: ConfigDict) -> Iterator[tuple[str, Model, dict[str, Any]]]:
    """Build the networks that a config trains, from a few of its recordings."""
    config, task, source = resolve(config)
    if not estimator_class(task).uses_devices:
        return
    for name, stage in task.stages().items():
        yield from ((name, model, batch) for _, model, batch in trained_models(stage))
    if not estimator_class(task).takes_steps:
        return
    kept = Shard(source, task, range(len(source)), 1, Path()).kept(Tally(), [])
    windows, rows = zip(*itertools.islice(kept, RECORDINGS), strict=True)
    table = task.select(pd.DataFrame(rows))
    inputs = task.read_batch(lambda rows: task.prepare([windows[row] for row in rows]), table.index[:2].to_numpy())
    targets, fitted = fit_statistics(task, table, inputs)
    model, table = Model(task.with_fitted(fitted), targets), table[:2]
    labels = [
        each.encode(inputs[each.name] if isinstance(each, Waveform) else table[each.name]) for each in model.targets
    ]
    if model.stacked:
        features = jax.eval_shape(model.frozen_features, model.shapes, inputs)
        inputs = {FROZEN: np.random.default_rng(0).random(features.shape, np.float32)}
    picks = np.arange(config.train.batch_size) % len(table)
    yield config.task.name, model, jax.tree.map(lambda x: x[picks], {"inputs": inputs, "labels": labels})


def _seconds(work: Callable[[], Any]) -> float:
    """The least time of as many calls as fit in a moment, and of one if it is slow."""
    times: list[float] = []
    while sum(times) < SECONDS_TIMED:
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return min(times)
