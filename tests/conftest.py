import contextlib
import functools
import gc
import importlib.metadata
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import hypothesis
import jaxtyping
import pytest

os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "agg"
# Workers and the commands that they start inherit this folder, and so compile each program once between them.
COMPILED = tempfile.TemporaryDirectory(prefix="ppgjax-compiled-")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", COMPILED.name)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# Tiny runs spend their time compiling, so `make test` turns XLA's optimiser off. CI tests the kernels with it too.
# The older code generator is quicker still. XLA stops at a flag that it does not know, so only this version gets them.
if os.environ.get("JAX_DISABLE_MOST_OPTIMIZATIONS") and importlib.metadata.version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1")

gc.set_threshold(50_000, 20, 100)  # JAX keeps millions of objects, and the usual thresholds scan them again and again.


def _check_shapes(function=None, *, typechecker, wrap=jaxtyping.jaxtyped):
    """Check at run time only the signatures that have shapes. mypy checks the others, at no cost to every call."""
    if function is None:
        return functools.partial(_check_shapes, typechecker=typechecker)
    has_shapes = "jaxtyping." in repr(getattr(function, "__annotations__", {}))
    return wrap(function, typechecker=typechecker) if has_shapes else function


jaxtyping.jaxtyped = _check_shapes

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
hypothesis.settings.load_profile("seeded")

TINY = {
    "data.max_examples": 0,
    "data.subjects": 30,
    "data.seconds": 4.0,
    "task.fs": 25.0,
    "task.samples": 32,
    "model.head": (16,),
    "pooling.seconds": 0.0,
}
TINY_NETWORK = "tiny_cpu"


@pytest.fixture(scope="session", autouse=True)
def with_figures():
    """A context in which reports draw their figures. Elsewhere they have only text and tables, which is quicker."""
    from ppgjax.evaluation.report import page, plots

    places = [(plots, "learning_curves"), (plots, "network_inputs"), (plots, "bars"), (page, "_embed")]
    real = {place: getattr(*place) for place in [*places, (page, "PLOTS")]}

    @contextlib.contextmanager
    def context():
        with pytest.MonkeyPatch.context() as patch:
            for place, original in real.items():
                patch.setattr(*place, original)
            yield

    with pytest.MonkeyPatch.context() as patch:
        for place in places:
            patch.setattr(*place, lambda *arguments: None)
        patch.setattr(page, "PLOTS", dict.fromkeys(page.PLOTS, lambda *arguments: None))
        yield context


@pytest.fixture
def figures(with_figures):
    """Has reports draw their figures during a test."""
    with with_figures():
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    folder = os.environ.get("PPGJAX_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set PPGJAX_TEST_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["PPGJAX_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty server on loopback, and a cache with no downloads."""
    from tests.mirror import Mirror

    with Mirror() as server:
        monkeypatch.setenv("PPGJAX_CACHE", str(tmp_path / "cache"))
        # Every publisher's address is https. With this, a slip is refused by our server and never leaves the machine.
        monkeypatch.setenv("https_proxy", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


@pytest.fixture(scope="session", autouse=True)
def _simulate_each_person_once():
    from ppgjax.data.sources import simulated

    simulated.simulate = functools.lru_cache(256)(simulated.simulate)


@pytest.fixture(scope="session")
def tiny():
    """Makes a config that trains in a second, with changes such as `train__epochs=3`."""
    from experiments import configs
    from ppgjax.config import note_defaults

    def make(name="vgtl_bp:smoke", **changes):
        config = configs.get(name)
        if config.model.get("name") == "cnn_cpu":
            config.model.name = TINY_NETWORK
        changes = {field.replace("__", "."): value for field, value in changes.items()}
        config.update_from_flattened_dict(TINY)
        note_defaults(config)  # So that a test's data set or method need not read all of these.
        config.update_from_flattened_dict(changes)
        return config

    return make


@pytest.fixture(scope="session")
def tiny_run(tiny, tmp_path_factory, with_figures):
    """A finished run of `tiny()`. Copy its folder before changing it."""
    import ppgjax

    with with_figures():
        return ppgjax.train(tiny(), tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="session")
def pooled_run(tiny, tmp_path_factory):
    """The weights of `tiny_run`, with estimates pooled over 3 s."""
    import ppgjax

    return ppgjax.train(tiny(pooling__seconds=3.0), tmp_path_factory.mktemp("pooled"))


@pytest.fixture
def as_accelerator():
    """A context in which code takes its branches for a GPU or TPU, and runs them on the CPU.

    JAX keeps what it has traced, so a jitted function takes them only for a shape that it has not met.
    """
    import jax

    @contextlib.contextmanager
    def context():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            patch.setattr(jax.lax, "platform_dependent", lambda *arrays, cpu, default: default(*arrays))
            yield

    return context


@pytest.fixture
def launch():
    """Starts the training of `tiny()` in a process of its own."""
    started = []

    def start(workdir, *more, **environment):
        fields = [f"--config.{name}={value}" for name, value in (TINY | {"model.name": TINY_NETWORK}).items()]
        words = [sys.executable, "-m", "experiments", "--config=vgtl_bp:smoke", f"--workdir={workdir}", *fields, *more]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(words, env=os.environ | environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
