import sys
import types

import jax
import numpy as np
import pytest
from ts2vg import HorizontalVG, NaturalVG

from ppgjax import InputError
from ppgjax.data.simulator import simulate
from ppgjax.runs.method import make_task
from ppgjax.tasks import encodings

PERSON = simulate(0, 0, 4.0)
OWN = {
    "products": lambda x: x[:, :, None] * x[:, None],
    "strip": lambda x: x[:, None, :, :1],
    "flat": lambda x: x,
    "wide": lambda x: x[:, None].repeat(2, axis=3),
    "on_host": lambda x: np.asarray(x)[:, None],
}


@pytest.fixture
def task_with(tiny, monkeypatch):
    monkeypatch.setitem(sys.modules, "own", types.SimpleNamespace(**OWN))
    return lambda name: make_task(tiny("vgtl_bp:smoke,ppg_only", task__encoding=name, task__fs=125.0))


def images(task, key=None):
    """The first window's image, and its PPG."""
    window = task.windows(PERSON)[0]
    return np.asarray(jax.jit(task.encode)(task.prepare([window]), key))[0], window.signals["ppg"]


def test_horizontal_graphs_are_ts2vgs(task_with):
    image, ppg = images(task_with("horizontal"))
    for channel, x in enumerate([ppg, -ppg, np.gradient(ppg)]):
        np.testing.assert_array_equal(image[..., channel], HorizontalVG().build(x).adjacency_matrix())


def test_penetrable_graphs_are_ts2vgs(tiny):
    image, ppg = images(make_task(tiny("vgtl_bp:smoke,ppg_only", task__encoding="penetrable", task__penetrable=2)))
    for channel, x in enumerate([ppg, -ppg]):
        np.testing.assert_array_equal(image[..., channel], NaturalVG(penetrable_limit=2).build(x).adjacency_matrix())


def test_the_angular_field_and_the_recurrence_plot_are_their_definitions(task_with):
    field, ppg = images(task_with("gaf"))
    height = (ppg - ppg.min()) / np.ptp(ppg)
    angle = np.arccos(2 * height - 1)
    np.testing.assert_allclose(2 * field[..., 0] - 1, np.cos(np.add.outer(angle, angle)), atol=2e-3)
    plot, _ = images(task_with("recurrence"))
    np.testing.assert_allclose(plot[..., 0], np.abs(np.subtract.outer(height, height)), atol=1e-5)


def test_a_users_function_gets_standardised_signals_and_may_give_one_channel(task_with):
    image, ppg = images(task_with("own:strip"))
    assert image.shape == (1, 32, 3)
    np.testing.assert_allclose(image[0].T, np.tile((ppg - ppg.mean()) / ppg.std(), (3, 1)), atol=1e-5)


@pytest.mark.parametrize("name", [*encodings.ENCODINGS, "own:products", "own:strip"])
def test_only_the_image_changes(task_with, name):
    graphs, task, key = task_with("graph"), task_with(name), jax.random.key(1)
    assert [(w.start, y) for w, y in task.examples(PERSON)] == [(w.start, y) for w, y in graphs.examples(PERSON)]
    by = int(np.argmax(images(graphs, key)[0].any(axis=(1, 2))[::-1]))
    (shifted, _), (whole, _) = images(task, key), images(task)
    assert by > 0
    rows = slice(by, None) if len(whole) == 32 else slice(None)
    np.testing.assert_allclose(shifted[: len(whole[rows]), :-by], whole[rows, by:], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gasf", "choose from graph"),
        ("own:flat", "must give"),
        ("own:wide", "6 channels"),
        ("own:on_host", "under jax"),
    ],
)
def test_an_encoding_that_cannot_work_is_refused_before_any_work(task_with, name, words):
    with pytest.raises(InputError, match=words):
        task_with(name)
