"""Visibility graphs of batches of signals (Lacasa et al. 2008; horizontal graphs: Luque et al. 2009), and measures.

Two samples are joined if every sample between them lies strictly below the line from one to the other, so collinear
samples block the view. Sensors give whole counts, which makes such ties common and rounding fatal: the graphs are
therefore decided in integers. `quantise` finds the integers on the host, and `adjacency` runs on the device.
"""

from ppgjax.graphs.counts import Ticks, quantise, quantise_times
from ppgjax.graphs.dense import adjacency, weighted
from ppgjax.graphs.images import rgb
from ppgjax.graphs.lists import Edges, edges
from ppgjax.graphs.measures import (
    assortativity,
    clustering,
    degree_distribution,
    degrees,
    edge_overlap,
    irreversibility,
    motifs,
    mutual_information,
)

__all__ = [
    "Edges",
    "Ticks",
    "adjacency",
    "assortativity",
    "clustering",
    "degree_distribution",
    "degrees",
    "edge_overlap",
    "edges",
    "irreversibility",
    "motifs",
    "mutual_information",
    "quantise",
    "quantise_times",
    "rgb",
    "weighted",
]
