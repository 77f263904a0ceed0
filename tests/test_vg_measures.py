import collections
import itertools

import jax
import networkx
import numpy as np
import pytest
import scipy.stats
from sklearn.metrics import mutual_info_score

from ppgjax import vg
from ppgjax.errors import InputError

N = 40
X, OTHER = np.random.default_rng(0).integers(0, 6, (2, 2, 3, N))
NOISE = np.random.default_rng(1).normal(size=200_000)
KINDS = [
    {},
    {"directed": "left_to_right", "horizontal": True},
    {"directed": "top_to_bottom", "penetrable": 1},
    {"weight": "v_distance", "min_weight": 1},  # Leaves some samples without an edge.
]


def measures(graph, other):
    return {
        "degrees": vg.degrees(graph),
        "out": vg.degrees(graph, "out"),
        "in": vg.degrees(graph, "in"),
        "distribution": vg.degree_distribution(graph),
        "clustering": vg.clustering(graph),
        "assortativity": vg.assortativity(graph),
        "irreversibility": vg.irreversibility(graph),
        "motifs": vg.motifs(graph),
        "overlap": vg.edge_overlap(graph, other),
        "information": vg.mutual_information(graph, other),
    }


compiled_measures = jax.jit(measures)


def reference(graph, other):
    """The same measures of two networkx graphs."""
    arrows = graph if graph.is_directed() else networkx.DiGraph(map(sorted, graph.edges))
    arrows.add_nodes_from(graph)
    graph, other = graph.to_undirected(), other.to_undirected()
    degrees = [graph.degree[i] for i in range(N)]
    later = [sum(j > i for j in graph[i]) for i in range(N)]
    earlier = [sum(j < i for j in graph[i]) for i in range(N)]
    counts = np.array([[later.count(k), earlier.count(k)] for k in {*later, *earlier}])
    has = graph.has_edge
    patterns = [has(i, i + 2) + 2 * has(i + 1, i + 3) + 4 * has(i, i + 3) for i in range(N - 3)]
    layers = collections.Counter(map(frozenset, [*graph.edges, *other.edges]))
    return {
        "degrees": degrees,
        "out": [arrows.out_degree[i] for i in range(N)],
        "in": [arrows.in_degree[i] for i in range(N)],
        "distribution": np.bincount(degrees, minlength=N) / N,
        "clustering": list(networkx.clustering(graph).values()),
        "assortativity": networkx.degree_assortativity_coefficient(graph),
        "irreversibility": scipy.stats.entropy(*(counts.T + 0.5)),
        "motifs": np.bincount(patterns, minlength=8) / (N - 3),
        "overlap": np.mean(list(layers.values())) / 2,
        "information": mutual_info_score(degrees, [other.degree[i] for i in range(N)]),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_measures_of_lists_and_of_matrices_agree_with_networkx(kind):
    first, second = vg.edges(X, **kind), vg.edges(OTHER, **kind)
    expected = [reference(first.to_networkx(k), second.to_networkx(k)) for k in range(6)]
    matrices = vg.adjacency(X, **kind), vg.adjacency(OTHER, **kind)
    for found in (measures(first, second), measures(*matrices), compiled_measures(*matrices)):
        for name, values in found.items():
            wanted = np.array([each[name] for each in expected])
            assert values.shape == (2, 3, *wanted.shape[1:])
            np.testing.assert_allclose(values, wanted.reshape(values.shape), atol=1e-5, err_msg=name)


@pytest.mark.parametrize("limit", [0, 1, 2])
def test_white_noise_has_the_known_horizontal_degrees(limit):
    """Luque et al. 2009 for the plain graph, and Wang et al. 2017 for the penetrable one."""
    least, k = 2 * (limit + 1), np.arange(30)
    expected = np.where(k < least, 0, (least / (least + 1)) ** (k - least) / (least + 1))
    graph = vg.edges(NOISE, limit, horizontal=True)
    np.testing.assert_allclose(vg.degree_distribution(graph)[:30], expected, atol=0.003)
    assert vg.degrees(graph).mean() == pytest.approx(4 * (limit + 1), abs=0.01)


def test_white_noise_has_the_known_directed_degrees_clustering_and_motifs():
    graph = vg.edges(NOISE, directed="left_to_right", horizontal=True)
    for direction in ("in", "out"):
        np.testing.assert_allclose(vg.degree_distribution(graph, direction)[1:9], 0.5 ** np.arange(1, 9), atol=0.003)
    assert vg.clustering(graph).mean() == pytest.approx(1.5 * np.log(3) - 1, abs=0.003)  # The mean of 2 / k.
    # In white noise, the 24 orders of four samples are equally likely.
    orders = itertools.permutations(range(4))
    patterns = [(b < min(a, c)) + 2 * (c < min(b, d)) + 4 * (max(b, c) < min(a, d)) for a, b, c, d in orders]
    np.testing.assert_allclose(vg.motifs(graph), np.bincount(patterns, minlength=8) / 24, atol=0.003)
    np.testing.assert_allclose(vg.motifs(vg.edges(NOISE), 3), 0.5, atol=0.003)


def test_a_sawtooth_is_irreversible_and_noise_is_not():
    assert vg.irreversibility(vg.edges(NOISE, horizontal=True)) < 0.001
    assert vg.irreversibility(vg.edges(-np.arange(1000) % 10, horizontal=True)) > 0.5


def test_a_channel_shares_everything_with_itself():
    graph = vg.edges(X[0, 0])
    assert vg.edge_overlap(graph, graph, graph) == 1
    assert vg.mutual_information(graph, graph) == pytest.approx(scipy.stats.entropy(vg.degree_distribution(graph)))


@pytest.mark.filterwarnings("error")
def test_what_is_undefined_is_nan():
    bowl, empty = np.broadcast_to(np.arange(N) ** 2, X.shape), {"weight": "slope", "min_weight": 99}
    for make, measure in ((vg.edges, measures), (vg.adjacency, compiled_measures)):
        assert np.isnan(measure(make(bowl), make(bowl))["assortativity"]).all()
        found = measure(make(X, **empty), make(X, **empty))
        assert {name for name, values in found.items() if np.isnan(values).any()} == {"assortativity", "overlap"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vg.clustering(np.ones((3, 4), bool)), r"\(..., n, n\)"),
        (lambda: vg.degrees(vg.edges(X), "up"), "out, in"),
        (lambda: vg.motifs(vg.edges(X), 7), "from 3 to 6"),
        (lambda: vg.motifs(vg.edges([1, 2, 3])), "at most 3"),
        (lambda: vg.edge_overlap(vg.edges(X)), "two or more"),
        (lambda: vg.edge_overlap(vg.edges(X), vg.adjacency(X)), "some are edge lists"),
        (lambda: vg.mutual_information(vg.edges(X), vg.edges(X[0])), "cut the channels alike"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
