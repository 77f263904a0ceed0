"""Visibility graphs and training steps on one GPU: python -m benchmarks.gpu [PART...]

Each part prints its tables, and writes those that have a place in the docs. Nothing else may use the GPU meanwhile.
`steps` takes minutes, and needs PPGJAX_TORCH_PYTHON, a Python with timm and a PyTorch that has CUDA. Both
sides keep float32 arrays and multiply in TF32. PyTorch is eager, with `cudnn.benchmark` and a fused optimiser.
"""

import argparse
import contextlib
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import pandas as pd

from benchmarks import steps
from benchmarks.pytorch import pytorch_peer
from benchmarks.tables import duration, markdown, publish
from benchmarks.timing import median_seconds, with_speed_up
from ppgjax import vg
from ppgjax.cli.console import guarded
from ppgjax.data.simulator import simulate
from ppgjax.errors import InputError, choose

Kernel = Callable[[jax.Array], jax.Array]

SAMPLES, CHANNELS = 224, 3
KERNELS: dict[str, Kernel] = {
    "Natural": vg.adjacency,
    "Horizontal": partial(vg.adjacency, horizontal=True),
    "Penetrable": partial(vg.adjacency, penetrable=1),
    "Weighted": vg.weighted,
}
IMAGES = (32, 1024)  # A batch of `vgtl_bp`, and enough to fill a large GPU.
# The batches of benchmarks/steps.py are for a CPU, and would leave a GPU idle. These are near the configs' own.
BATCHES = {"lstm": 32, "convnextv2_atto": 32, "vgg19": 64, "resnet18": 64, "unet": 128}
GRAPH_NETWORK = "convnextv2_atto"
REPEATS = 15
QUEUED = 10  # Steps sent to the GPU before waiting for them. A trainer does not wait after each step either.


def windows(images: int) -> jax.Array:
    """A simulated PPG as int32 counts, with a window for each channel of each image."""
    ppg = simulate(0, 0, 180.0).signals["ppg"][: 32 * CHANNELS * SAMPLES]
    counts = vg.quantise(ppg.reshape(32, CHANNELS, SAMPLES))
    return jnp.resize(counts, (images, CHANNELS, SAMPLES))


def draw(kernel: Kernel, counts: jax.Array) -> jax.Array:
    """Graphs as float32 images with the channels last, as a network reads them."""
    return jnp.moveaxis(kernel(counts), 1, 3).astype(jnp.float32)


def kernel_seconds(kernel: Kernel, counts: jax.Array) -> tuple[float, float]:
    """The time of the first call, which compiles the kernel, and that of a later one."""
    compiled = jax.jit(kernel)
    start = time.perf_counter()
    compiled(counts).block_until_ready()
    first = time.perf_counter() - start
    return first, median_seconds({"warm": lambda: compiled(counts).block_until_ready()}, REPEATS)["warm"]


def graphs_alone() -> None:
    """Time each kind of graph, from counts on the GPU to matrices on the GPU."""
    small, large = map(windows, IMAGES)
    rows = {}
    for kind, kernel in KERNELS.items():
        first, warm = kernel_seconds(kernel, small)
        _, filled = kernel_seconds(kernel, large)
        rows[kind] = [duration(first), duration(warm), duration(filled)]
    columns = ["Time of the first call", *(f"Time for {images * CHANNELS:,} graphs" for images in IMAGES)]
    publish("gpu-graphs", markdown(pd.DataFrame(rows, columns).T, "Graph"))


def compiled_step(name: str, kernel: Kernel | None = None) -> steps.Step:
    """A network's step, already run once. It reads random inputs or, given a kernel, draws their graphs itself."""
    if kernel:
        step = steps.training_step(name, windows(BATCHES[name]), QUEUED, partial(draw, kernel))
    else:
        step = steps.training_step(name, jax.random.uniform(jax.random.key(0), shape_of(name)), QUEUED)
    step()
    return step


def shape_of(name: str) -> tuple[int, ...]:
    return BATCHES[name], *steps.NETWORKS[name][1][1:]


def step_seconds(step: steps.Step) -> float:
    return median_seconds({"step": step}, REPEATS)["step"] / QUEUED


def pytorch_seconds() -> dict[str, float]:
    """Time PyTorch's steps. Its processes start side by side, and are gone before our steps need the memory."""
    with contextlib.ExitStack() as stack:
        peers = {}
        for name in BATCHES:
            peer = pytorch_peer(steps.PEER, "training_step", name, shape_of(name), steps.widths(name), "cuda", QUEUED)
            peers[name] = stack.enter_context(peer)
        return {name: step_seconds(peer) for name, peer in peers.items()}


def training_steps() -> None:
    """Time each network's step beside PyTorch's, and one network's with each kind of graph drawn inside it."""
    theirs = pytorch_seconds()
    with ThreadPoolExecutor() as pool:  # Compiling takes far longer than timing, so it is done side by side.
        plain = dict(zip(BATCHES, pool.map(compiled_step, BATCHES), strict=True))
        beside_pytorch({name: step_seconds(step) for name, step in plain.items()}, theirs)
        # These come after the plain network, and so reuse the algorithms that XLA has chosen for its layers.
        drawing = dict(zip(KERNELS, pool.map(partial(compiled_step, GRAPH_NETWORK), KERNELS.values()), strict=True))
        with_graphs(plain[GRAPH_NETWORK], drawing)


def beside_pytorch(ours: dict[str, float], theirs: dict[str, float]) -> None:
    rows = {}
    for name, (title, _) in steps.NETWORKS.items():
        batch = " × ".join(map(str, shape_of(name)))
        rows[title[0].upper() + title[1:]] = [batch, with_speed_up(ours[name], theirs[name])]
    publish("gpu-steps", markdown(pd.DataFrame(rows, ["Batch", "A step: time (speed-up over PyTorch)"]).T, "Network"))


def with_graphs(plain: steps.Step, drawing: dict[str, steps.Step]) -> None:
    seconds = median_seconds({"None": plain} | drawing, REPEATS)
    rows = {kind: [duration(each / QUEUED), f"{each / seconds['None']:.2f}"] for kind, each in seconds.items()}
    columns = ["Time of a step", "Ratio to a step on ready-made images"]
    publish("gpu-graphs-in-step", markdown(pd.DataFrame(rows, columns).T, "Graph drawn in the step"))


PARTS = {"graphs": graphs_alone, "steps": training_steps}


@guarded
def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default both")
    parts = [choose(PARTS, name, "part") for name in parser.parse_args(words).parts or PARTS]
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # Or JAX would leave PyTorch too little memory.
    jax.config.update("jax_enable_compilation_cache", False)  # Or a first call might not compile.
    if jax.default_backend() != "gpu":
        raise InputError("JAX finds no GPU; install jax[cuda12], or run python -m benchmarks.speed for a CPU")
    print(f"{jax.devices()[0].device_kind}, JAX {jax.__version__}\n")
    for part in parts:
        part()


if __name__ == "__main__":
    raise SystemExit(main())
