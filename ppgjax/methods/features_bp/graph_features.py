"""Measures of a PPG's visibility graphs, as a group of features for an ensemble."""

import numpy as np
import scipy
from jaxtyping import Float

from ppgjax import vg
from ppgjax.signal.beats.detector import BAND_HZ
from ppgjax.signal.filters import bandpass

GRAPH_HZ = 50.0  # At a higher rate, four consecutive samples of a smooth pulse nearly always form the same motif.
GRAPHS = ("natural", "inverted", "horizontal")
MEASURES = ("degree_mean", "degree_sd", "degree_entropy", "clustering", "assortativity", "irreversibility")
NAMES = (
    *(f"graph_{graph}_{measure}" for graph in GRAPHS for measure in MEASURES),
    *(f"graph_motif{number}" for number in range(8)),
    "graph_slope_overlap",
    "graph_slope_information",
)


def measure_graphs(ppg: Float[np.ndarray, " n"], fs: float) -> dict[str, float]:
    """Measure the graphs of a PPG that is band-passed, and then sampled at about `GRAPH_HZ`.

    Returns a value for each of `NAMES`, in that order. The entropy, irreversibility and information are in nats. The
    motifs are those of the natural graph, and the last two compare it with the graph of the PPG's slope.
    """
    x = bandpass(ppg, fs, *BAND_HZ)[:: max(1, round(fs / GRAPH_HZ))]
    natural, slope = vg.edges(x), vg.edges(np.gradient(x))
    values = [*_measures(natural), *_measures(vg.edges(-x)), *_measures(vg.edges(x, horizontal=True))]
    values += [*vg.motifs(natural), vg.edge_overlap(natural, slope), vg.mutual_information(natural, slope)]
    return {name: float(value) for name, value in zip(NAMES, values, strict=True)}


def _measures(graph: vg.Edges) -> list:
    degrees, entropy = vg.degrees(graph), scipy.stats.entropy(vg.degree_distribution(graph))
    clustering = vg.clustering(graph).mean()
    return [degrees.mean(), degrees.std(), entropy, clustering, vg.assortativity(graph), vg.irreversibility(graph)]
