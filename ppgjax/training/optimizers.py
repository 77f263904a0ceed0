"""Optimisers, and the learning rate of each step."""

import ast
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from ml_collections import ConfigDict
from optax.contrib import MuonDimensionNumbers

from ppgjax.errors import InputError, choose
from ppgjax.registry import look_up

SMALLEST_MATRIX = 8
MUON_STEP = 0.2  # The RMS of Adam's usual update, so that one learning rate suits both.
SOME_WEIGHTS = {"kernel": np.ones((2, 2), np.float32), "bias": np.ones(2, np.float32)}  # To try an optimiser on.


def _muon(rate: Any, weight_decay: float, mask: Any) -> Any:
    """Muon (Jordan et al. 2024) for kernels, as matrices from inputs to outputs, and Adam for all else."""

    def as_matrix(x: Array | np.ndarray) -> Any:
        is_matrix = x.ndim > 1 and min(x.shape[-1], x.size // x.shape[-1]) >= SMALLEST_MATRIX
        depthwise = x.ndim == 4 and x.shape[2] == 1
        return MuonDimensionNumbers(tuple(range(x.ndim - 1)), x.ndim - 1) if is_matrix and not depthwise else None

    return optax.contrib.muon(
        rate,
        weight_decay=weight_decay,
        muon_weight_dimension_numbers=lambda params: jax.tree.map(as_matrix, params),
        consistent_rms=MUON_STEP,
    )


_OF_OPTAX = {name: x for name, x in vars(optax).items() if getattr(x, "__module__", "") == optax.sgd.__module__}
OPTIMIZERS: dict[str, Any] = _OF_OPTAX | {"adam": optax.adamw, "nadam": optax.nadamw, "muon": _muon}
SCHEDULES: dict[str, Callable[[float, int], optax.Schedule]] = {
    "constant": lambda rate, steps: optax.constant_schedule(rate),
    "cosine": optax.cosine_decay_schedule,
    # The loop scales this rate down between epochs, when the validation loss stays flat.
    "plateau": lambda rate, steps: optax.constant_schedule(rate),
}


def learning_rates(train: ConfigDict, steps: int) -> Float[np.ndarray, " steps"]:
    """Lay out the schedule. The rate is an argument of the step, so runs of any length share one compiled program."""
    warmup = int(train.warmup * steps)
    after = choose(SCHEDULES, train.schedule, "train.schedule")(train.learning_rate, steps - warmup)
    rising = np.linspace(0, train.learning_rate, warmup + 2)[1:-1]
    return np.concatenate([rising, jax.jit(jax.vmap(after))(np.arange(steps - warmup))])


def backbone_shares(train: ConfigDict, steps: int) -> Float[np.ndarray, " steps"]:
    """Lay out the backbone's schedule: frozen at first, and then with a warm-up and a peak rate of its own."""
    frozen = round(train.frozen * steps)
    later = learning_rates(train, steps - frozen) if frozen < steps else np.zeros(0)
    own, heads = train.backbone_rate * np.concatenate([np.zeros(frozen), later]), learning_rates(train, steps)
    return np.divide(own, heads, out=np.zeros(steps), where=heads > 0)


def make_optimizer(train: ConfigDict, rate: Any) -> Any:
    """Build the optimiser for one step, with clipping, weight decay and accumulation.

    It takes the step that Optax's takes at this rate. Its state has the same form at any rate.
    """
    clipping = optax.clip_by_global_norm(train.clip_norm) if train.clip_norm else optax.identity()
    if _takes_any_rate(train):
        optimizer = optax.chain(clipping, _with_decay(train, rate))
    else:  # It is built at the peak rate, and follows the schedule by taking a share of its step.
        peak = train.learning_rate
        optimizer = optax.chain(clipping, _with_decay(train, peak), optax.scale(rate / peak))
    return optax.MultiSteps(optimizer, train.accumulate) if train.accumulate > 1 else optimizer


def check_optimizer(train: ConfigDict) -> None:
    """Raise InputError, naming the optimiser, if it cannot be built or needs more than gradients and weights."""
    optimizer, weights = make_optimizer(train, train.learning_rate), SOME_WEIGHTS
    try:
        jax.eval_shape(lambda: optimizer.update(weights, optimizer.init(weights), weights))
    except TypeError as error:
        raise InputError(
            f"the optimiser {train.optimizer} needs more than gradients, such as the loss for a line search, which the "
            "trainer does not give; choose another train.optimizer, such as adam"
        ) from error


def _with_decay(train: ConfigDict, rate: Any) -> Any:
    """Weight decay is decoupled, and spares biases and the gains of norms."""
    factory = look_up(OPTIMIZERS, train.optimizer, "train.optimizer")
    takes = inspect.signature(factory).parameters
    decays_itself = "weight_decay" in takes and "mask" in takes
    arguments: dict[str, Any] = {"weight_decay": 0.0} if "weight_decay" in takes else {}
    if decays_itself:
        arguments = {"weight_decay": train.weight_decay, "mask": _kernels}
    try:
        options = dict(option.split("=", 1) for option in train.optimizer_options)
        optimizer = factory(rate, **arguments | {name: ast.literal_eval(text) for name, text in options.items()})
    except (TypeError, ValueError, SyntaxError) as error:
        remedy = "it takes a learning rate, and train.optimizer_options such as momentum=0.9"
        raise InputError(f"cannot make the optimiser {train.optimizer} ({error}); {remedy}") from error
    if decays_itself:
        return optimizer
    return optax.chain(optimizer, optax.add_decayed_weights(-rate * train.weight_decay, _kernels))


def _kernels(params: Any) -> Any:
    return jax.tree.map(lambda x: x.ndim > 1, params)


def _takes_any_rate(train: ConfigDict) -> bool:
    """Whether the optimiser can be built anew in each step, with that step's rate.

    It cannot if it needs a plain number, or if it keeps its first rate in its state, as `rprop` does.
    """
    try:
        jax.eval_shape(lambda rate: _with_decay(train, rate).init(SOME_WEIGHTS), 1.0)
    except InputError:
        return False
    with jax.ensure_compile_time_eval():
        one, other = (jax.tree.leaves(_with_decay(train, rate).init(SOME_WEIGHTS)) for rate in (0.5, 0.25))
        return all(bool((jnp.asarray(x) == y).all()) for x, y in zip(one, other, strict=True))
