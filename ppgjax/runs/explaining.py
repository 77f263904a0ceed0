"""`ppgjax explain`: which parts of one window a network's estimate rests on."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ppgjax.data.windows import Window
from ppgjax.errors import InputError, choose
from ppgjax.io.recording import Recording
from ppgjax.models import attribution
from ppgjax.registry import method_names
from ppgjax.runs.estimators.base import Estimator
from ppgjax.runs.estimators.postprocessing import shrunk
from ppgjax.runs.method import find_method
from ppgjax.tasks.base import Task
from ppgjax.tasks.explainers import Explainer, Image
from ppgjax.tasks.targets import Category, Number, Target

Answer = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Explanation:
    """The attributions of one window's estimate.

    Attributes:
        what: What was attributed, such as "sbp" or "age_group 40+".
        unit: Its unit. For a class that is "log-odds".
        estimate: Its value for the window alone, before any averaging over windows.
        of_blank: Its value for a black image or a flat line. The attributions add up to the difference.
        images: For each kind of image that the network reads: its name, the image and each pixel's attribution, both
            shaped (height, width, channels). Empty for a network on waveforms.
        by_sample: A row for each sample that the network reads, with any padding: its `time` in seconds, and the
            attribution of `ppg` and, if that is read, of `ecg`.
    """

    window: Window
    what: str
    unit: str
    estimate: float
    of_blank: float
    images: list[Image]
    by_sample: pd.DataFrame


def explainer_of(task: str) -> Explainer:
    """Find how a method's estimates are traced back to the samples, or raise InputError if they cannot be."""
    method = find_method(task)
    if not method.explainer:
        others = ", ".join(name for name in method_names() if find_method(name).explainer)
        remedy = method.unexplained or f"give a run of {others}"
        raise InputError(f"cannot trace the estimates of {task} back to the samples of one window; {remedy}")
    return method.explainer


def explain(estimator: Estimator, recording: Recording, target: str = "", start: float = 0.0) -> Explanation:
    """Attribute the estimate of the first usable window that ends after `start` seconds to its samples."""
    task, targets = estimator.task, {each.name: each for each in estimator.targets}
    explainer = explainer_of(task.settings.name)
    chosen = choose(targets, target.lower(), "target") if target else estimator.targets[0]
    window = _usable_window(task, recording, start)
    prepared = {name: jnp.asarray(x) for name, x in task.prepare([window]).items()}
    x = np.asarray(jax.jit(task.encode)(prepared), float)[0]

    answer, what, unit = _answer(estimator, chosen, window)
    with jax.default_matmul_precision("float32"):
        found, estimate, of_blank = attribution.integrated_gradients(answer, x, explainer.blank(x))
    if not attribution.adds_up(found, estimate - of_blank):
        warnings.warn(
            f"the attributions add up to {found.sum():.3g} {unit} and not {estimate - of_blank:.3g}, as the network "
            "changes abruptly between a blank and this window; take them as rough",
            stacklevel=2,
        )
    images, by_channel = explainer.to_samples(task, prepared, x, found)
    return Explanation(window, what, unit, estimate, of_blank, images, _by_sensor(task, window, by_channel))


def _usable_window(task: Task, recording: Recording, start: float) -> Window:
    windows, usable = task.usable_windows(recording)
    if not 0 <= start < (end := windows[usable[-1]].end):
        raise InputError(f"--start must be from 0 to below {end:.1f} s, where the last usable window ends")
    return next(windows[row] for row in usable if windows[row].end > start + 1e-3)  # Printed times are rounded.


def _answer(estimator: Estimator, target: Target, window: Window) -> tuple[Answer, str, str]:
    """The number to attribute, as a function of a batch of inputs; its name; and its unit."""
    network, place = estimator.network(), list(estimator.targets).index(target)
    if isinstance(target, Category):
        likeliest = estimator.predict_windows([window])[target.name][0]
        is_chosen = np.array(target.classes) == likeliest

        def log_odds(x: Array) -> Array:
            logits = network(x, None)[place]
            return logits[:, is_chosen.argmax()] - jax.nn.logsumexp(logits[:, ~is_chosen], axis=1)

        return log_odds, f"{target.name} {likeliest}", "log-odds"

    number = cast(Number, target)
    to = estimator.manifest.fitted.get("shrinkage", {}).get(number.name, {"centre": 0.0, "slope": 1.0})

    def value(x: Array) -> Array:
        unshrunk = network(x, None)[place][:, 0] * number.scale + number.mean
        return shrunk(unshrunk, to["centre"], to["slope"])

    return value, number.name, number.unit


def _by_sensor(task: Task, window: Window, by_channel: np.ndarray) -> pd.DataFrame:
    """Add up the channels that are made of the PPG."""
    table = pd.DataFrame({"time": window.start + np.arange(by_channel.shape[1]) / window.fs})
    names = task.settings.channels if "channels" in task.settings else ["ppg"] * len(by_channel)
    is_ecg = np.array(names) == "ecg"
    table["ppg"] = by_channel[~is_ecg].sum(axis=0)
    if is_ecg.any():
        table["ecg"] = by_channel[is_ecg].sum(axis=0)
    return table
