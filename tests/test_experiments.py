"""What must hold for every experiment."""

import ast
from pathlib import Path

import jax
import jax.export
import numpy as np
import pytest
from flax import nnx

from experiments import configs
from ppgjax import config as fields
from ppgjax.config.declarations import check, declared
from ppgjax.models.backbones import backbone
from ppgjax.registry import method_names
from ppgjax.runs import checks
from ppgjax.runs.method import find_method, make_task
from ppgjax.tasks.base import Task
from ppgjax.tasks.pulses import PulseTask
from ppgjax.tasks.windows import WindowTask
from ppgjax.training.model import compile_precisely
from ppgjax.training.step import first_state, make_step


@pytest.mark.parametrize("name", configs.NAMES)
def test_every_variant_makes_a_task(name):
    variants = configs._module(name).VARIANTS
    assert {"cpu", "smoke"} <= set(variants)
    for variant in ["", *variants]:
        config = configs.get(f"{name}:{variant}")
        check(config)
        assert make_task(config).settings.name == name
    assert set(fields.flatten(config)) - set(declared(name)) == {"name", "defaults"}


def trained_by_steps():
    return [name for name in configs.NAMES if name != "features_bp"]


def exported_step(config):
    *_, (_, model, batch) = checks.trained_models(config)
    state = jax.eval_shape(lambda weights: first_state(config.train, weights), model.shapes)
    step = make_step(model, config.train)
    return jax.export.export(step, platforms=("cuda", "tpu"))(state, batch, 0, 0, 1e-3), state


@pytest.mark.parametrize("name", trained_by_steps())
def test_the_step_lowers_for_gpus_and_tpus_with_no_call_to_the_host_and_no_trick_for_cpus(name):
    config = configs.get(f"{name}:smoke" + ",graph" * (name == "track_bp"))
    config.train.precision = "bfloat16"
    exported, state = exported_step(config)
    program = exported.mlir_module()
    # The 1D ResNet and the depthwise convolution have barriers that are meant for accelerators.
    barriers = () if name in ("resnet_bp", "change_bp", "pretrain", "track_bp") else ("optimization_barrier",)
    assert not [word for word in ("callback", "reduce_precision", *barriers) if word in program]
    assert "bf16" in program
    assert [x.dtype for x in exported.out_avals[:-1]] == [x.dtype for x in jax.tree.leaves(state)]


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("cnn_cpu", "stablehlo.convolution"),
        ("vgg_cpu", "reduce_window"),
        ("convnextv2_cpu", "feature_group_count = 24"),
    ],
)
def test_accelerators_get_the_stock_operations(name, stock):
    network = nnx.eval_shape(lambda: backbone(name, rngs=nnx.Rngs(0)))
    graph, state = nnx.split(network)
    forward, images = jax.jit(lambda state, x: nnx.merge(graph, state)(x)), np.zeros((2, 64, 64, 3), np.float32)
    programs = [
        forward.trace(state, images).lower(lowering_platforms=(each,)).as_text() for each in ("cpu", "cuda", "tpu")
    ]
    assert [stock in program for program in programs] == [False, True, True]
    assert ["reduce_precision" in program for program in programs] == [True, False, False]


def test_evaluation_asks_for_full_float32_products():
    config = configs.get("resnet_bp:smoke")
    *_, (_, model, batch) = checks.trained_models(config)
    program = compile_precisely(model.outputs).lower(model.shapes, batch["inputs"]).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_no_method_inherits_from_another():
    methods = {find_method(name).task for name in method_names()}
    assert {base for method in methods for base in method.__bases__} <= {Task, WindowTask, PulseTask}
    assert WindowTask.__bases__ == PulseTask.__bases__ == (Task,)


def test_runs_knows_no_method_by_name():
    assert sorted(method_names()) == sorted(configs.NAMES)
    for file in (Path(__file__).parents[1] / "ppgjax/runs").rglob("*.py"):
        texts = {node.value for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, ast.Constant)}
        assert file.name == "migrations.py" or not texts & set(method_names()), file
