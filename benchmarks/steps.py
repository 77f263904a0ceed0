"""A training step of each of the papers' networks beside eager PyTorch: python -m benchmarks.steps [NAME...]

A step is the forward pass, the gradients of a squared error and an AdamW update, in float32 on the CPU. PyTorch runs in
the Python that PPGJAX_TORCH_PYTHON names. With --profile, XLA's operations are listed by their time.
"""

import argparse
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from flax import nnx

from benchmarks.pytorch import pytorch_peer
from benchmarks.timing import median_seconds
from experiments import configs
from ppgjax.models.allocator import reuse_freed_memory
from ppgjax.models.backbones import backbone
from ppgjax.models.waveform.forecaster import Forecaster, layer_sizes
from ppgjax.models.waveform.unet import UNet

Step = Callable[[], float]

PEER = Path(__file__).with_name("steps_torch.py")
LSTM, UNET = configs.get("apg_lstm").model, configs.get("ppg2abp").model.unet
# Each network's title and input.
NETWORKS: dict[str, Any] = {
    "lstm": ("the paper's LSTM", (32, 150)),
    "convnextv2_atto": ("ConvNeXt V2 atto", (8, 224, 224, 3)),
    "vgg19": ("VGG19", (32, 50, 50, 3)),
    "resnet18": ("ResNet-18", (8, 224, 224, 3)),
    "unet": ("the paper's U-Net", (8, 1024)),
}


def widths(name: str) -> Sequence[int]:
    """The layers' sizes, from which PyTorch builds the LSTM or the U-Net."""
    return layer_sizes(LSTM) if name == "lstm" else UNET


def random_network(name: str) -> nnx.Module:
    if name == "lstm":
        return Forecaster(LSTM, NETWORKS[name][1][1], 6, rngs=nnx.Rngs(0))
    return UNet(UNET, rngs=nnx.Rngs(0)) if name == "unet" else backbone(name, rngs=nnx.Rngs(0))


def training_step(name: str, x: jax.Array, count: int = 1, encode: Callable | None = None) -> Step:
    """A call that takes `count` steps on the batch x, and then waits. `encode` makes x an input, inside the step."""
    split: Any = nnx.split
    graph, parameters, rest = jax.jit(lambda: split(random_network(name), nnx.Param, ...))()
    optimizer = optax.adamw(1e-4)
    state = parameters, rest, jax.jit(optimizer.init)(parameters)

    @partial(jax.jit, donate_argnums=0)
    def update(state: Any, x: jax.Array) -> tuple[Any, jax.Array]:
        inputs = encode(x) if encode else x

        def objective(parameters: Any) -> tuple[Any, Any]:
            network = nnx.merge(graph, parameters, state[1], copy=True)
            outputs = jax.tree.leaves(network(inputs, jax.random.key(0)))[: 1 if name == "lstm" else None]
            return sum(((y - 1) ** 2).mean() for y in outputs), split(network, nnx.Param, ...)[2]

        (loss, rest), gradients = jax.value_and_grad(objective, has_aux=True)(state[0])
        updates, moments = optimizer.update(gradients, state[2], state[0])
        return (optax.apply_updates(state[0], updates), rest, moments), loss

    def step() -> float:
        nonlocal state
        for _ in range(count):
            state, loss = update(state, x)
        jax.block_until_ready(state)
        return float(loss)

    return step


def profile(step: Step) -> Counter[str]:
    """Milliseconds by kind of operation, summed over the threads."""
    spent: Any = Counter()
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            step()
        for plane in jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes:
            for event in (event for line in plane.lines for event in line.events if "hlo_op" in dict(event.stats)):
                spent[re.sub(r"[.\d]+(clone)?", "", event.name)] += event.duration_ns / 1e6
    return spent


def seconds(name: str, repeats: int = 7, profiled: bool = False) -> tuple[list[float], list[float]]:
    """Our time and PyTorch's on the clock: to the end of the first step, and for a later one.

    The first includes making the network and, for us, compiling. It leaves out both libraries' imports.
    """
    shape = NETWORKS[name][1]
    with pytorch_peer(PEER, "training_step", name, shape, widths(name), "cpu", 1) as peer:
        times = [time.perf_counter()]
        peer()
        times.append(time.perf_counter())
        step = training_step(name, jax.random.uniform(jax.random.key(0), shape))
        step()
        theirs, ours = np.diff([*times, time.perf_counter()])
        warm = list(median_seconds({"ppgjax": step, "PyTorch": peer}, repeats).values())
    if profiled:
        print(", ".join(f"{kind} {ms:.0f} ms" for kind, ms in profile(step).most_common(10)))
    return [ours, theirs], warm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NETWORKS)}; by default all")
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--profile", action="store_true")
    arguments = parser.parse_args()
    jax.config.update("jax_platforms", "cpu")
    reuse_freed_memory()  # As the trainer does.
    for name in arguments.names or NETWORKS:
        _, (ours, theirs) = seconds(name, arguments.repeats, arguments.profile)
        print(f"{name}: {1e3 * ours:.0f} ms, PyTorch {1e3 * theirs:.0f} ms, ratio {theirs / ours:.2f}")


if __name__ == "__main__":
    main()
