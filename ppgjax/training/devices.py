"""What a run computes on, and what to do if that is not what its user meant."""

import contextlib
import logging
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from ppgjax.errors import InputError

log = logging.getLogger(__name__)

FOR_A_CPU = re.compile(r"cpu|smoke|demo|quick|\.py")
DEVICE_FILES = {"GPU": "nvidia[0-9]*", "TPU": "accel[0-9]*"}
TPU_VARIABLES = ("TPU_ACCELERATOR_TYPE", "TPU_WORKER_ID", "COLAB_TPU_1VM")
EXTRAS = {"GPU": "cuda12", "TPU": "tpu"}


def describe() -> dict[str, Any]:
    """Return JAX's platform, and the kind and number of its devices and processes, as a run stores them."""
    first = jax.devices()[0]
    return {
        "platform": first.platform,
        "kind": first.device_kind,
        "count": jax.device_count(),
        "processes": jax.process_count(),
    }


def in_words() -> str:
    return "{count} × {kind} ({platform}) in {processes} process(es)".format(**describe())


def announce(experiment: str, uses_them: bool) -> None:
    """Log the devices. If the method `uses_them`, warn of an unused accelerator or a full-size config on a CPU."""
    log.info("Running on %s", in_words())
    if uses_them and (unused := unused_accelerator()):
        log.warning("%s", unused)
    elif uses_them and jax.default_backend() == "cpu" and experiment and not FOR_A_CPU.search(experiment):
        remedy = f"if an epoch takes too long, use a GPU or TPU, or --config={experiment.partition(':')[0]}:cpu"
        log.warning("%s trains at full size, which can be slow on a CPU; %s", experiment, remedy)


def unused_accelerator() -> str:
    """Return what to say if the machine has a GPU or a TPU and JAX computes on the CPU, and otherwise nothing."""
    if jax.default_backend() != "cpu" or not (kind := _accelerator()):
        return ""
    if os.environ.get("JAX_PLATFORMS", os.environ.get("JAX_PLATFORM_NAME")) == "cpu":
        return f"this machine has a {kind}, but JAX_PLATFORMS holds JAX to the CPU; unset it to use the {kind}"
    remedy = f"pip install 'jax[{EXTRAS[kind]}]=={jax.__version__}'"
    return f"this machine has a {kind}, but JAX has fallen back to the CPU; run `{remedy}`, and start again"


def _accelerator() -> str:
    for kind, pattern in DEVICE_FILES.items():
        if any(Path("/dev").glob(pattern)):
            return kind
    if any(map(os.environ.get, TPU_VARIABLES)):
        return "TPU"
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if tool := shutil.which("nvidia-smi"):
            return "GPU" * ("GPU" in subprocess.check_output([tool, "-L"], text=True, timeout=10))
    return ""


@contextlib.contextmanager
def naming_a_lack_of_memory(train: ConfigDict) -> Iterator[None]:
    """Turn a device's lack of memory into an InputError that names the fields to change."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
            raise
        raise InputError(
            f"the device is out of memory; set train.batch_size={max(train.batch_size // 2, 1)} and "
            f"train.accumulate={2 * train.accumulate}, which keeps the batch of an update, or choose a smaller network"
        ) from error
