"""Visibility graphs as matrices."""

import functools
import os
import subprocess
import sys
import warnings

import h5py
import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import ts2vg
from hypothesis import given, settings
from hypothesis import strategies as st

from ppgjax import vg
from ppgjax.errors import InputError
from ppgjax.graphs import routes
from ppgjax.graphs.device import visibility
from ppgjax.graphs.host import grid
from ppgjax.signal.counts import snap
from tests.vg_oracles import (
    DIRECTIONS,
    INT32,
    ROWS,
    STEPS,
    WEIGHTS,
    N,
    as_matrices,
    blockers,
    counts,
    oracle,
    peer,
    walk,
)

TRANSFORMS = {
    "x": lambda x: x,
    "x/1023": lambda x: x / 1023,
    "0.3x": lambda x: 0.3 * x,
    "x+10000t+13": lambda x: x + 10000 * np.arange(x.shape[-1]).reshape(*[1] * (x.ndim - 1), -1) + 13,
    "x/1023+10000t+13": lambda x: TRANSFORMS["x+10000t+13"](x / 1023),
    "centred": lambda x: (0.3 * x - 0.3 * x.mean()) / 7,
}

compiled = jax.jit(vg.adjacency)


@given(counts())
def test_counts_have_the_exact_graph_under_every_affine_transform(x):
    expected = oracle(x)
    np.testing.assert_array_equal(peer(x), expected)
    for name, transform in TRANSFORMS.items():
        np.testing.assert_array_equal(vg.adjacency(transform(x)), expected, name)
        np.testing.assert_array_equal(compiled(vg.quantise(transform(x))), expected, name)


@given(st.lists(st.integers(0, 65535) | st.integers(0, 3), min_size=1, max_size=12))
@settings(max_examples=100)
def test_short_windows_are_quantised_to_the_same_graph(values):
    x = np.array(values, float)
    for name in ("x/1023", "0.3x", "x+10000t+13"):
        np.testing.assert_array_equal(oracle(vg.quantise(TRANSFORMS[name](x))), oracle(x), name)


@given(counts())
def test_derivatives_have_the_exact_graph(x):
    x = np.concatenate([x, x[:, -1:]], axis=1)
    for derivative in (np.diff(x / 1023), np.diff((x + 2**16) * 0.3), np.diff(vg.quantise(x / 1023))):
        np.testing.assert_array_equal(compiled(vg.quantise(derivative)), oracle(np.diff(x)))


@given(counts(INT32.min, INT32.max))
def test_any_int32_is_exact_under_jit_and_on_the_host(x):
    x[0, :5] = INT32.min, -2, INT32.max - 2, INT32.max - 1, INT32.max
    x, expected = x.astype(np.int32), oracle(x)
    for graph in (compiled(x), compiled(vg.quantise(x)), vg.adjacency(x), vg.adjacency(jnp.asarray(x))):
        np.testing.assert_array_equal(graph, expected)
    np.testing.assert_array_equal(as_matrices(vg.edges(x)), expected)


@given(counts(0, 2**49))
@settings(max_examples=10)
def test_wider_integers_are_exact_on_the_host(x):
    np.testing.assert_array_equal(vg.adjacency(x.astype(np.int64)), oracle(x))
    np.testing.assert_array_equal(as_matrices(vg.edges(x.astype(np.int64), 1)), oracle(x, penetrable=1))


def test_integers_that_must_be_rounded_earn_a_warning():
    x = np.random.default_rng(0).integers(0, 2**62, N)
    for call in (lambda: vg.edges(x), lambda: vg.quantise(x >> 25), lambda: vg.quantise_times(np.sort(x >> 30))):
        with pytest.warns(UserWarning, match="was rounded"):
            call()


@pytest.mark.parametrize("dtype", [np.uint16, np.uint32, np.float32])
def test_other_types_are_exact_under_jit(dtype):
    top = 2**24 if dtype is np.float32 else np.iinfo(dtype).max
    x = (top - (walk() - 1900) * (top // 200)).astype(dtype)
    x[:, 5], x[:, 30] = 0, top
    np.testing.assert_array_equal(compiled(x), oracle(x))


SCALINGS = {
    "k/1023": lambda k: k / 1023,
    "0.3k+13": lambda k: np.float32(0.3) * k + 13,
    "volts": lambda k: k * np.float32(3.3) / 16383,
    "tiny": lambda k: k * np.float32(1.7e-20),
    "huge": lambda k: k * np.float32(1.7e20),
}


@given(counts(0, 2**14 - 1) | counts(2**14 - 9, 2**14 - 1) | counts(0, 1023))
def test_counts_scaled_to_float32_keep_their_graph(k):
    expected = oracle(k)
    for name, scale in SCALINGS.items():
        x = scale(k.astype(np.float32))
        np.testing.assert_array_equal(compiled(x), expected, name)
        np.testing.assert_array_equal(vg.adjacency(x), expected, name)


def test_wider_counts_over_a_power_of_two_are_not_taken_for_coarser_ones():
    k = np.rint(np.linspace(0, [65535, 60001, 50003, 40007], N).T)
    for function in (compiled, vg.adjacency):
        np.testing.assert_array_equal(function((k / 65536).astype(np.float32)), oracle(k))


def test_python_finds_the_same_counts_as_numba():
    x = np.concatenate([transform(walk()) for transform in TRANSFORMS.values()] + [np.sin(walk()), 0 * walk() + 0.1])
    for float32 in (False, True):
        found = np.empty((2, *x.shape), np.int64)
        for loop, result in zip((grid._fill, grid._fill.function), found, strict=True):
            with np.errstate(all="ignore"):
                loop(x, 2.0**31, 2.0**32, 2, float32, np.empty((3, N)), result)
        np.testing.assert_array_equal(*found)


def test_int64_beyond_the_reach_of_float64_is_exact():
    np.testing.assert_array_equal(vg.adjacency(walk().astype(np.int64) + 2**62), oracle(walk()))


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_floats_without_a_grid_agree_with_the_oracle_in_and_out_of_jit(scale):
    x = (scale * np.random.default_rng(1).normal(size=(ROWS, N))).astype(np.float32)
    x[:, 30:] = 0  # A padded pulse.
    expected = oracle(x)
    for graph in (vg.adjacency(x), vg.adjacency(jnp.asarray(x)), compiled(x)):
        np.testing.assert_array_equal(graph, expected)


@pytest.mark.parametrize("scale", [1e-310, 1.0, 1e307])
def test_rounding_stays_within_the_stated_bound(scale):
    x = np.random.default_rng(2).normal(size=200)
    whole_numbers = vg.quantise(scale * x)
    design = np.stack([whole_numbers - whole_numbers.mean(), np.linspace(-1e9, 1e9, 200), np.full(200, 1e9)], axis=1)
    residue = x - design @ np.linalg.lstsq(design, x)[0]
    assert np.abs(residue).max() < 2.0**-30 * np.ptp(x)


def test_flat_and_straight_windows_are_chains():
    t = np.arange(N)
    chain = np.abs(t[:, None] - t[None, :]) == 1
    x = np.stack([0 * t, 0 * t + np.pi, 0.1 * t + 1e6, -np.e * t])
    np.testing.assert_array_equal(vg.adjacency(x), np.broadcast_to(chain, (ROWS, N, N)))


def test_a_bowl_sees_everything():
    x = np.tile(0.1 * (np.arange(N) - 9.0) ** 2, (ROWS, 1))
    np.testing.assert_array_equal(vg.degrees(vg.adjacency(x)), N - 1)


@pytest.mark.parametrize("shape", [(130, 7), (8, 70), (2, 64)])
def test_batches_and_windows_of_any_size_are_exact(shape):
    np.testing.assert_array_equal(vg.adjacency(walk(shape=shape) / 1023), oracle(walk(shape=shape)))


def test_smallest_inputs():
    assert vg.adjacency([0.5]).tolist() == [[False]]
    assert vg.quantise([0.5, 0.7]).shape == (2,)
    assert vg.adjacency(np.zeros((0, 3))).shape == (0, 3, 3)


def test_long_windows_do_not_overflow():
    x = np.clip(np.rint(40000 * np.sin(np.arange(2240) / 90) + 30000 + walk(3, (1, 2240))), 0, 65535)
    expected = peer(x)
    np.testing.assert_array_equal(vg.adjacency(TRANSFORMS["x+10000t+13"](x)), expected)
    np.testing.assert_array_equal(vg.adjacency(vg.quantise(TRANSFORMS["x/1023+10000t+13"](x)) * 2**12), expected)


def test_real_windows_agree_with_ts2vg_under_every_transform(real_data):
    with h5py.File(real_data / "uci" / "Part_1.mat") as part:
        printed = [part[reference][:1000, 0] for reference in part["Part_1"][:200:2, 0]]
    x = np.rint(np.array(printed)[:, :225] * 1023)
    snapped = np.array([snap(ppg)[:225] for ppg in printed])
    expected = peer(x[:, :224])
    np.testing.assert_array_equal(oracle(x[0, :224]), expected[0])
    for transform in TRANSFORMS.values():
        assert np.array_equal(vg.adjacency(vg.quantise(transform(x[:, :224]))), expected)
    assert np.array_equal(vg.adjacency(snapped[:, :224]), expected)
    assert np.array_equal(vg.adjacency(np.diff(snapped)), peer(np.diff(x)))


def test_vmap():
    x = walk().reshape(2, 2, N).astype(np.int16)
    np.testing.assert_array_equal(jax.vmap(vg.adjacency, 1, 1)(jnp.asarray(x)), oracle(x))


def test_sharded_batches_stay_where_they_are():
    script = """
import jax, numpy as np, ts2vg
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from ppgjax import vg
x = np.random.default_rng(0).integers(0, 9, (4, 40), np.int16)
expected = [ts2vg.NaturalVG().build(row.astype(float)).adjacency_matrix() for row in x]
for kind in (AxisType.Auto, AxisType.Explicit):
    sharding = NamedSharding(jax.make_mesh((2,), ("data",), (kind,)), PartitionSpec("data"))
    batch = jax.device_put(x, sharding)
    program = jax.jit(vg.adjacency).lower(batch).compile()
    assert not any(word in program.as_text() for word in ("all-gather", "all-reduce", "all-to-all"))
    graphs = program(batch) if kind == AxisType.Auto else vg.adjacency(batch)
    assert graphs.sharding.is_equivalent_to(sharding, 3)
    assert np.array_equal(graphs, expected)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=300)


@pytest.mark.parametrize(("limit", "uneven"), [(0, False), (0, True), (2, False)])
def test_the_forms_for_accelerators_give_the_same_graphs(as_accelerator, limit, uneven):
    n = 70  # Three words, so that a view is carried on twice. No other test has traced this length.
    times = np.cumsum(np.arange(n) % 3 + 1) if uneven else None
    edges = jax.jit(lambda x: vg.adjacency(x, limit, times=times))

    @given(counts(INT32.min, INT32.max), counts(0, 5))
    @settings(max_examples=8)
    def check(wide, narrow):
        x = np.concatenate([narrow[:, :20], wide[:, :25], narrow[:, :25]], axis=1).astype(np.int32)
        np.testing.assert_array_equal(edges(x), oracle(x, times, limit))

    with as_accelerator():
        check()


def test_a_large_batch_goes_to_an_accelerator_unless_32_bits_would_lose_something(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(routes, "_is_large", lambda shape: True)
    wide = walk().astype(np.int64) + 2**40 * (np.arange(N) % 2)
    np.testing.assert_array_equal(vg.adjacency(wide), oracle(wide))
    monkeypatch.setattr(routes, "lists", None)
    np.testing.assert_array_equal(vg.adjacency(2**20 * walk() / 1024), oracle(walk()))


def test_no_new_length_is_compiled_for(caplog):
    with jax.log_compiles():
        for x in (walk(shape=(71,)), jax.device_put(walk(shape=(9, 83)).astype(np.float32))):
            natural, level = vg.adjacency(x), vg.adjacency(x, 1, "top_to_bottom", horizontal=True)
            results = [natural, level, vg.weighted(x, "angle", graph=level), vg.rgb(natural, level, vg.weighted(x))]
            results += [vg.edge_overlap(natural, level), vg.mutual_information(natural, level), vg.degrees(level, "in")]
            for measure in (vg.degree_distribution, vg.clustering, vg.assortativity, vg.irreversibility, vg.motifs):
                results.append(measure(natural))
            assert all(isinstance(each, jax.Array) and each.dtype.itemsize <= 4 for each in results)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_images_lower_for_accelerators_in_a_few_wide_steps(platform):
    def image(x):
        return vg.rgb(vg.adjacency(x), vg.adjacency(x, horizontal=True), vg.weighted(x))

    exported = jax.export.export(jax.jit(image), platforms=[platform])(jax.ShapeDtypeStruct((8, 224), jnp.int32))
    program = exported.mlir_module()
    assert exported.out_avals[0].shape == (8, 224, 224, 3)
    assert "tensor<7x2xi32>" in program  # The list of tiles, a step each.
    assert "tensor<28x2xi32>" not in program  # That of a CPU.
    assert "custom_call" not in program  # As a host callback would be.
    penetrable = jax.export.export(jax.jit(functools.partial(vg.adjacency, penetrable=2)), platforms=[platform])
    assert "tensor<28x8x8xi32>" in penetrable(jax.ShapeDtypeStruct((8, 224), jnp.int32)).mlir_module()  # 28 turns.


def test_every_kind_and_measure_lowers_for_accelerators_in_32_bits():
    def everything(x, ticks):
        natural = vg.adjacency(x, 2, "top_to_bottom", times=ticks, weight="angle", max_weight=1.0)
        level = vg.weighted(x, "num_penetrations", horizontal=True, penetrable=1) > 0
        alone = (vg.degree_distribution, vg.clustering, vg.assortativity, vg.irreversibility, vg.motifs)
        between = vg.edge_overlap(natural, level), vg.mutual_information(natural, level)
        return [measure(natural) for measure in alone], between

    shapes = jax.ShapeDtypeStruct((8, N), jnp.int32), tuple(vg.quantise_times(STEPS))
    function = jax.jit(lambda x, ticks: everything(x, vg.Ticks(*ticks)))
    program = jax.export.export(function, platforms=["cuda", "tpu"])(*shapes).mlir_module()
    assert not any(word in program for word in ("xf64>", "<f64>", "custom_call"))


@given(counts())
def test_horizontal_graphs_agree_with_ts2vg(x):
    expected = peer(x, ts2vg.HorizontalVG)
    np.testing.assert_array_equal(vg.adjacency(1 + 1e-12 * x, horizontal=True), expected)
    np.testing.assert_array_equal(level_graphs(x), expected)


level_graphs = jax.jit(functools.partial(vg.adjacency, horizontal=True))


@given(counts(), st.lists(st.integers(1, 3) | st.integers(1, 50_000), min_size=N, max_size=N))
@settings(max_examples=12)
def test_uneven_times_are_exact(x, intervals):
    times = np.cumsum(intervals)
    expected = oracle(x, times)
    np.testing.assert_array_equal(vg.adjacency(x / 1023, times=times / 1000), expected)
    np.testing.assert_array_equal(vg.adjacency(x, times=times * 10**6 + 1_700_000_000 * 10**9), expected)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(compiled(x.astype(np.int32), times=times + 2**30), expected)


CLOCKS = {"Unix seconds": 1.7e9 + STEPS / 1000, "nanoseconds": (17 * 10**11 + STEPS) * 10**6, "seconds": STEPS / 125}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("clock", CLOCKS)
def test_quantised_times_are_exact_under_jit(clock):
    x, times = walk() / 1023 + 0.1 * np.arange(N), CLOCKS[clock]
    expected = oracle(10 * walk() + 1023 * np.arange(N), STEPS)
    ticks, samples = vg.quantise_times(times), vg.quantise(x, detrend=False)
    np.testing.assert_array_equal(compiled(samples, times=ticks), expected)
    np.testing.assert_array_equal(vg.adjacency(x, times=times), expected)
    slopes = vg.weighted(x, times=times)
    np.testing.assert_allclose(vg.weighted(x, times=ticks), slopes, rtol=1e-4)
    np.testing.assert_allclose(vg.weighted(x, times=ticks, penetrable=1) * expected, slopes, rtol=1e-4)


@pytest.mark.parametrize("function", [vg.adjacency, vg.weighted])
def test_bare_times_under_jit_are_refused_if_floats_and_warned_of_if_integers(function):
    trace = functools.partial(jax.eval_shape, lambda x, t: function(x, times=t, horizontal=True), STEPS)
    with pytest.raises(InputError, match=r"vg\.quantise_times"):
        trace(CLOCKS["Unix seconds"])
    with pytest.warns(UserWarning, match="vg.quantise_times"):
        trace(STEPS)


@pytest.mark.filterwarnings("error")
def test_nanoseconds_with_jitter_are_exact_on_the_host():
    times = 17 * 10**17 + 80_000_000 * np.arange(N) + np.random.default_rng(0).integers(0, 2, N)
    np.testing.assert_array_equal(vg.adjacency(walk(), times=times), oracle(walk(), times))


@pytest.mark.parametrize("function", [vg.adjacency, vg.edges, vg.quantise, vg.weighted, compiled])
def test_samples_down_a_column_are_refused(function):
    for x in (walk()[0, :, None], walk()[..., None]):
        with pytest.raises(InputError, match="pass the column itself"):
            function(x)


def test_a_table_is_not_read_by_rows_without_a_word():
    table = pd.DataFrame({"time": STEPS, "ppg": walk()[0]})
    with pytest.raises(InputError, match=r"shape \(40, 1\)"):
        vg.edges(table[["ppg"]])
    for columns in (table, table.to_numpy(), pd.DataFrame(walk().T)):
        with pytest.warns(UserWarning, match="read as 40 series"):
            vg.edges(columns)
    np.testing.assert_array_equal(vg.adjacency(table.ppg, times=table.time), oracle(walk()[0], STEPS))


def test_each_window_may_have_its_own_times():
    times = np.random.default_rng(0).uniform(0.5, 1.5, (ROWS, N)).cumsum(axis=1)
    expected = [oracle(row, stamps) for row, stamps in zip(walk(), times, strict=True)]
    np.testing.assert_array_equal(vg.adjacency(walk(), times=times), expected)


@pytest.mark.parametrize("weight", ["slope", "abs_slope", "angle", "distance"])
@pytest.mark.parametrize("times", [None, 1e6 + np.cumsum(np.arange(N) % 3 + 0.25)])
def test_weights_agree_with_ts2vg(weight, times):
    x = walk() / 4 + 2**25  # Float32 cannot tell these samples apart.
    expected = peer(x, times=times, weighted=weight)
    np.testing.assert_allclose(vg.weighted(x, weight, times=times), expected, rtol=1e-5)


def test_a_given_graph_is_weighed_under_jit_with_finite_gradients():
    x = walk() / 1023
    weigh = jax.jit(lambda x, graph: vg.weighted(x, "distance", graph=graph))
    graph = compiled(vg.quantise(x))
    np.testing.assert_array_equal(weigh(x, graph) > 0, oracle(walk()))
    assert np.isfinite(jax.grad(lambda x: weigh(x, graph).sum())(x)).all()


@pytest.mark.parametrize("directed", DIRECTIONS)
def test_a_given_graph_is_weighed_as_its_own_would_be(directed):
    x = walk()
    for weight, limits in (("v_distance", {}), ("slope", {"min_weight": -1})):
        given_graph = vg.weighted(x, weight, graph=vg.adjacency(x, directed=directed), **limits)
        np.testing.assert_allclose(given_graph, peer(x, directed=directed, weighted=weight, **limits), rtol=1e-6)


def test_rgb_keeps_the_order_and_scales_weights_away():
    x = walk()
    natural, level = vg.adjacency(x), vg.adjacency(x, horizontal=True)
    image = vg.rgb(natural, level, vg.weighted(0.3 * x))
    slopes = peer(x, weighted="abs_slope")
    assert image.dtype == jnp.float32
    assert image.max() == 1
    expected = np.stack([natural, level, slopes / slopes.max(axis=(1, 2), keepdims=True)], axis=-1)
    np.testing.assert_allclose(image, expected, atol=1e-6)
    np.testing.assert_allclose(jax.jit(vg.rgb)(natural, level, vg.weighted(x)), expected, atol=1e-6)
    assert not vg.rgb(natural, level, vg.weighted(0 * x))[..., 2].any()


@pytest.mark.parametrize("function", [vg.adjacency, vg.quantise, vg.weighted])
@pytest.mark.parametrize("array", [np.array, jnp.array])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
def test_values_that_are_not_finite_are_refused_by_name(function, array, value, name):
    with pytest.raises(InputError, match=rf"{name} at index \[0, 2\]"):
        function(array([[1.0, 2.0, value]]))


def test_under_jit_a_window_that_is_not_finite_has_no_edges():
    x = walk().astype(np.float32)
    x[1, 3], x[2, 9] = np.nan, np.inf
    for function in (compiled, level_graphs):
        assert function(x).any(axis=(1, 2)).tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vg.adjacency(np.broadcast_to(0.0, 10**9)), "GB of memory"),
        (lambda: jax.eval_shape(vg.adjacency, jax.ShapeDtypeStruct((10**7,), jnp.int32)), "GB of memory"),
        (lambda: vg.adjacency(np.array(1.0)), "one or more samples"),
        (lambda: vg.adjacency([]), "one or more samples"),
        (lambda: vg.adjacency([[1, 2], [3]]), "one length"),
        (lambda: vg.adjacency([1j, 2]), "real numbers"),
        (lambda: vg.adjacency(["1", "2"]), "real numbers"),
        (lambda: vg.adjacency(np.ma.masked_equal([1, 2, 3], 2)), "masked"),
        (lambda: vg.adjacency([1, 2, 3], times=[0, 1, 1]), "must rise"),
        (lambda: vg.adjacency([1, 2, 3], times=[0, 1]), "a stamp for each sample"),
        (lambda: vg.adjacency([1, 2, 3, 4], times=[0, 1e-9, 1, np.pi]), "cut the window"),
        (lambda: jax.jit(vg.quantise)(walk()), "on the host"),
        (lambda: jax.jit(vg.edges)(walk()), "on the host"),
        (lambda: vg.edges([1.0, np.nan]), "NaN at index"),
        (lambda: vg.weighted(walk(), "slop"), "slope, abs_slope, angle, distance"),
        (lambda: vg.weighted(walk(), graph=np.ones((N, N), bool)), "but the signals have"),
        (lambda: vg.weighted(walk(), graph=oracle(walk()), penetrable=1), "leave out graph="),
        (lambda: vg.edges(walk(), penetrable=-1), "a whole number from 0"),
        (lambda: vg.adjacency(walk(), directed="up"), "left_to_right, top_to_bottom"),
        (lambda: vg.edges(walk(), min_weight=1), "need a weight"),
        (lambda: vg.edges(walk(), weight="slope", min_weight=np.nan), "plain numbers"),
        (lambda: vg.edges(walk(), weight="slope", min_weight=2, max_weight=1), "the lower limit"),
        (lambda: vg.degrees(np.ones((3, 3))), "boolean"),
        (lambda: vg.rgb(np.eye(3), np.eye(3), np.eye(2)), "one shape"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_long_windows_have_one_graph_on_the_host_and_on_the_device():
    t = np.arange(visibility.SKIPPING_SAMPLES + 7)
    pulse = np.rint(300 * np.sin(t / 14) + walk(3, t.shape))
    wide = INT32.max - 2**22 * (t % 700) - pulse % 2  # Near ties, far below the precision of float32.
    x = np.stack([walk(3, t.shape), pulse, pulse + 1000 * t, (t - 500) ** 2, 0 * t, wide])
    np.testing.assert_array_equal(
        vg.adjacency(x), jax.vmap(compiled)(vg.quantise(x).reshape(2, 3, -1)).reshape(6, -1, len(t))
    )


@functools.partial(jax.jit, static_argnames="horizontal")
def penetrable_graphs(x, times, horizontal):
    options = {"times": times, "horizontal": horizontal, "penetrable": 2}
    return vg.adjacency(x, **options), vg.weighted(x, "num_penetrations", **options)


@pytest.mark.parametrize(("horizontal", "times"), [(False, None), (False, STEPS), (True, None)])
@given(x=counts(INT32.min, INT32.max) | counts(0, 5))
@settings(max_examples=15)
def test_penetrable_graphs_are_exact_under_jit(x, horizontal, times):
    ticks = None if times is None else vg.quantise_times(times)
    graphs, weights = penetrable_graphs(x.astype(np.int32), ticks, horizontal)
    expected = blockers(x, times, horizontal)
    np.testing.assert_array_equal(graphs, expected <= 2)
    np.testing.assert_array_equal(weights, np.where(expected <= 2, expected, 0))
    np.testing.assert_array_equal(vg.adjacency(x, 2, times=times, horizontal=horizontal), expected <= 2)


@pytest.mark.parametrize("directed", DIRECTIONS)
def test_matrices_have_the_directions_weights_and_limits_of_ts2vg(directed):
    def graphs(x):
        options = {"directed": directed, "horizontal": True}
        limited = vg.adjacency(x, weight="slope", min_weight=-1 / 3, max_weight=1, **options)
        heavy = vg.weighted(x, "v_distance", min_weight=-2, **options)
        return limited, heavy, [vg.weighted(x, weight, **options) for weight in WEIGHTS]

    x, theirs = walk(), functools.partial(peer, walk(), ts2vg.HorizontalVG, directed=directed)
    limited = theirs(weighted="slope", min_weight=-1 / 3, max_weight=1, use_weights=False)
    expected = limited, theirs(weighted="v_distance", min_weight=-2), [theirs(weighted=weight) for weight in WEIGHTS]
    for ours in (graphs(x), jax.jit(graphs)(x.astype(np.int32))):
        jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-5), ours, expected)
