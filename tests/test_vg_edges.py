"""Visibility graphs as edge lists."""

import itertools
import subprocess
import sys

import networkx
import numba.core.caching
import numpy as np
import pytest
import ts2vg
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgjax
from ppgjax import vg
from ppgjax.errors import InputError
from ppgjax.graphs.host import lists, loops, visibility
from tests.vg_oracles import DIRECTIONS, ROWS, STEPS, WEIGHTS, N, as_matrices, blockers, oracle, sorted_pairs, walk


@given(st.lists(st.integers(0, 4), min_size=1, max_size=30), st.booleans())
@settings(max_examples=150)
def test_edges_are_exact_where_ties_abound(values, uneven):
    x = np.array([values, values[::-1]])
    times = np.cumsum(1 + np.arange(len(values)) % 3) if uneven else None
    np.testing.assert_array_equal(as_matrices(vg.edges(0.3 * x + 13, times=times)), oracle(x, times))
    level = [
        (i, j)
        for i in range(len(values))
        for j in range(i + 1, len(values))
        if max(values[i + 1 : j], default=-1) < min(values[i], values[j])
    ]
    assert list(map(tuple, vg.edges(values, horizontal=True).pairs.tolist())) == level


@pytest.mark.parametrize("kind", [ts2vg.NaturalVG, ts2vg.HorizontalVG])
def test_the_edges_of_a_long_real_signal_are_ts2vgs(real_data, kind):
    x = ppgjax.read(real_data / "bidmc/s01/bidmc01.hea").signals["ppg"][:20_000]
    ours = vg.edges(x, horizontal=kind is ts2vg.HorizontalVG)
    np.testing.assert_array_equal(ours.pairs, sorted_pairs(kind().build(np.rint(x * 1023))))
    start = vg.edges(x[:1000], horizontal=kind is ts2vg.HorizontalVG)
    assert networkx.Graph(start.to_scipy()).number_of_edges() == len(start.pairs)


def test_loops_run_where_no_folder_can_be_written_to(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(visibility, "_fill_pairs", loops.Loop(visibility._fill_pairs.function))
    assert vg.edges([3, 1, 2]).pairs.tolist() == [[0, 1], [0, 2], [1, 2]]


def test_edges_and_their_measures_do_without_jax():
    program = "import sys; sys.modules['jax'] = None; from ppgjax import vg; print(vg.degrees(vg.edges([3, 1, 2.5])))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[2 2 2]"


def test_a_long_concave_curve_is_a_chain():
    assert len(vg.edges(np.sqrt(np.arange(100_000))).pairs) == 99_999


def test_long_floats_have_their_exact_graph_with_or_without_a_grid():
    rng = np.random.default_rng(0)
    noise, wide = rng.normal(size=5000), rng.integers(0, 2**24, 5000)
    wide[3000:3005:2], wide[3001:3005:2] = 2**23 + 7 * np.arange(3), 0  # A tie, though not between neighbours.
    np.testing.assert_array_equal(vg.edges(noise).pairs, sorted_pairs(ts2vg.NaturalVG().build(noise)))
    np.testing.assert_array_equal(vg.edges(0.3 * wide + 0.1).pairs, vg.edges(wide).pairs)


@given(
    st.lists(st.integers(0, 4), min_size=1, max_size=30), st.integers(0, 4) | st.just(99), st.booleans(), st.booleans()
)
@settings(max_examples=120)
def test_penetrable_edges_are_exact_where_ties_abound(values, limit, horizontal, uneven):
    x = np.array([values, values[::-1]])
    times = np.cumsum(1 + np.arange(len(values)) % 3) if uneven else None
    edges = vg.edges(0.3 * x + 13, limit, weight="num_penetrations", times=times, horizontal=horizontal)
    expected = blockers(x, times, horizontal)
    np.testing.assert_array_equal(edges.pairs, np.argwhere(np.triu(expected <= limit))[:, 1:])
    np.testing.assert_array_equal(edges.weights, expected[np.triu(expected <= limit)])


@pytest.mark.parametrize("kind", [ts2vg.NaturalVG, ts2vg.HorizontalVG])
@pytest.mark.parametrize("directed", DIRECTIONS)
def test_every_option_of_ts2vg_gives_its_edges_and_weights(kind, directed):
    x, all_limits = walk(shape=(2, N)) / 4, [{}, {"min_weight": 0}, {"min_weight": -1, "max_weight": 2}]
    for weight, penetrable, times, limits in itertools.product(WEIGHTS, (0, 2), (None, STEPS / 8), all_limits):
        theirs = kind(directed=directed, weighted=weight, penetrable_limit=penetrable, **limits).build(x[1], times)
        options = {"times": times, "horizontal": kind is ts2vg.HorizontalVG, **limits}
        ours, expected = vg.edges(x, penetrable, directed, weight, **options), np.reshape(sorted(theirs.edges), (-1, 3))
        np.testing.assert_array_equal(ours.pairs[ours.offsets[1] :], expected[:, :2])
        np.testing.assert_allclose(ours.weights[ours.offsets[1] :], expected[:, 2], rtol=1e-14)
        for direction, degrees in {None: theirs.degrees, "in": theirs.degrees_in, "out": theirs.degrees_out}.items():
            np.testing.assert_array_equal(vg.degrees(ours, direction)[1], degrees)


@pytest.mark.parametrize("directed", DIRECTIONS)
def test_exports_keep_every_node_direction_and_weight(directed):
    x = walk()
    ours = vg.edges(x, directed=directed, weight="v_distance", max_weight=1)
    theirs = ts2vg.NaturalVG(directed=directed, weighted="v_distance", max_weight=1).build(x[2])
    assert networkx.utils.graphs_equal(ours.to_networkx(2), theirs.as_networkx())
    assert ours.to_networkx(2).is_directed() == theirs.is_directed
    expected = theirs.adjacency_matrix(use_weights=True, no_weight_value=0)
    np.testing.assert_array_equal(ours.to_scipy(-2).toarray(), expected)
    senders, receivers, weights = ours.senders_receivers()
    whole_batch = np.full((ROWS * N, ROWS * N), np.nan)
    whole_batch[senders, receivers] = weights
    np.testing.assert_array_equal(whole_batch[2 * N : 3 * N, 2 * N : 3 * N], theirs.adjacency_matrix(use_weights=True))


def test_a_long_series_is_weighed_without_a_matrix():
    edges = vg.edges(2.0 * np.arange(200_000), weight="slope")
    np.testing.assert_array_equal(edges.weights, np.full(199_999, 2.0))


def test_a_graph_with_far_more_edges_than_usual_is_whole():
    for limit in (0, 1):
        assert len(vg.edges(np.arange(300) ** 2, limit).pairs) == 300 * 299 // 2


@pytest.mark.parametrize("guess", [True, False])
def test_too_many_edges_are_refused(monkeypatch, guess):
    monkeypatch.setattr(lists, "BYTES_PER_EDGE", 2**20)
    monkeypatch.setattr(visibility, "USUAL_EDGES", 1)
    if not guess:
        monkeypatch.setattr(visibility, "_guess_edges", lambda y, t: 0)
    with pytest.raises(InputError, match="free memory"):
        vg.edges(np.arange(1000) ** 2)
