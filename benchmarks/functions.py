"""The manual's functions on a small and a large input, each in a new process. `benchmarks.speed` runs this.

A call is a line of Python that reads `x`, a real PPG at 125 Hz, or `given`, which is made of it beforehand.
"""

import json
import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np

from benchmarks.commands import FS, TRAINING, Inputs, Rows
from benchmarks.tables import duration
from benchmarks.timing import with_speed_up

PEER_LIMIT_SECONDS = 60
HOUR = 3600 * FS
# The usual number of samples in a small input and in a large one. Each is drawn within a quarter of that.
MATRIX, LIST, MODES, SIGNAL, NETWORK = (100, 2000), (100, 100_000), (625, 2400), (3750, 2 * HOUR), (3750, HOUR // 4)
MEASURE = (100, 5000)
TIMES = [f"{call}: time (speed-up)" for call in ("Start", "Small input", "Large input", "Large input again")]

PROGRAM = """
import gc, json, pickle, sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
{imports}
folder, times = sys.argv[1], []
for _ in range({count}):
    x = pickle.load(sys.stdin.buffer)
    given = {given}
    start = time.process_time() if times else 0
    {call}
    times.append(time.process_time() - start)
    gc.disable()
    time.sleep(0.2 * (len(times) == 1))  # BLAS's threads spin for a while after they start.
print(json.dumps([times[0], np.median(times[1:-2]), *times[-2:]]))
"""
IMPORTS = {
    "ts2vg": "from ts2vg import HorizontalVG, NaturalVG",
    "networkx": "import networkx as nx; from ts2vg import NaturalVG",
    "PyEMD": "from PyEMD import EEMD, EMD",
    "NeuroKit2": "import neurokit2 as nk",
    "pandas": "import pandas",
}


class Call(NamedTuple):
    """Lines of Python. For a peer, `imports` is its name in `IMPORTS`."""

    imports: str
    call: str
    given: str = "None"


class Job(NamedTuple):
    sizes: tuple[int, int]
    ours: Call
    peer: Call | None = None


def of_graphs(call: str, peer: str = "") -> Job:
    """A measure of edge lists, beside networkx on its own graphs."""
    theirs = Call("networkx", peer, "NaturalVG().build(x).as_networkx()") if peer else None
    return Job(MEASURE, Call(VG, call, "vg.edges(x), vg.edges(-x)"), theirs)


def of_signals(module: str, name: str, peer: Call | None = None) -> Job:
    return Job(SIGNAL, Call(f"from ppgjax.signal{module} import {name}", f"{name}(x, {FS})"), peer)


def of_run(call: str, name: str = "graphs") -> Job:
    """A method of a run, which is loaded as part of the start."""
    return Job(NETWORK, Call(f"import ppgjax; run = ppgjax.load(sys.argv[1] + '/{name}')", call, RECORDING))


VG, PPGJAX = "from ppgjax import vg", "import ppgjax"
RECORDING = f"ppgjax.Recording({{'ppg': x}}, {FS})"
CSV = "(path := folder + '/x.csv', open(path, 'w').write('\\n'.join(['ppg', *map(str, x.tolist())])))[0]"
PEAKS = Call("NeuroKit2", f"nk.ppg_peaks(nk.ppg_clean(x, {FS}), {FS})")
MATRICES = "NaturalVG({}).build(x).adjacency_matrix({})"
# PyEMD has its own stopping rule, which is quicker than our ten sifts. It scales its noise by the range.
PYEMD = "EEMD(100, 0.2 * x.std() / np.ptp(x), parallel=False).eemd(x, max_imf=len(x).bit_length() - 2)"
EEMD = "import jax; from ppgjax.signal import eemd, emd, hilbert"
DATASET = (
    "ppgjax.dataset(get('vgtl_bp:cpu'), [simulate(len(x), n, len(x) / 125) for n in range(10)])",
    "import ppgjax; from experiments.configs import get; from ppgjax.data.simulator import simulate",
)
FITS = "ppgjax.Number.fit(given[0]); ppgjax.Category.fit(given[1].astype(str))"
JOBS = {
    "`read`, a CSV file": Job(
        SIGNAL, Call(PPGJAX, f"ppgjax.read(given, fs={FS})", CSV), Call("pandas", "pandas.read_csv(given)", CSV)
    ),
    "`Recording`": Job(SIGNAL, Call(PPGJAX, RECORDING)),
    "`Number.fit` and `Category.fit`": Job(
        LIST, Call(f"{PPGJAX}, pandas", FITS, "pandas.Series(x, name='y'), pandas.Series(x > x.mean(), name='z')")
    ),
    "`Window.tile`": Job(SIGNAL, Call(PPGJAX, f"ppgjax.Window({{'ppg': x}}, {FS}, 0.0).tile(224)")),
    "`simulate`": Job(SIGNAL, Call("from ppgjax.data.simulator import simulate", f"simulate(0, 0, len(x) / {FS})")),
    "`vg.quantise`": Job(LIST, Call(VG, "vg.quantise(x)")),
    "`vg.quantise_times`": Job(LIST, Call(VG, "vg.quantise_times(given)", "np.cumsum(x - x.min() + 1)")),
    "`vg.adjacency`": Job(MATRIX, Call(VG, "np.asarray(vg.adjacency(x))"), Call("ts2vg", MATRICES.format("", ""))),
    "`vg.weighted`": Job(
        MATRIX,
        Call(VG, "np.asarray(vg.weighted(x, 'slope'))"),
        Call("ts2vg", MATRICES.format("weighted='slope'", "use_weights=True, no_weight_value=0")),
    ),
    "`vg.rgb`": Job(MATRIX, Call(VG, "np.asarray(vg.rgb(given, given, given))", "vg.adjacency(x)")),
    "`vg.edges`": Job(LIST, Call(VG, "vg.edges(x).pairs"), Call("ts2vg", "NaturalVG().build(x).edges")),
    "`vg.degrees`": of_graphs("vg.degrees(given[0])", "dict(given.degree)"),
    "`vg.degree_distribution`": of_graphs("vg.degree_distribution(given[0])", "nx.degree_histogram(given)"),
    "`vg.clustering`": of_graphs("vg.clustering(given[0])", "nx.clustering(given)"),
    "`vg.assortativity`": of_graphs("vg.assortativity(given[0])", "nx.degree_assortativity_coefficient(given)"),
    "`vg.irreversibility`": of_graphs("vg.irreversibility(given[0])"),
    "`vg.motifs`": of_graphs("vg.motifs(given[0])"),
    "`vg.edge_overlap`": of_graphs("vg.edge_overlap(*given)"),
    "`vg.mutual_information`": of_graphs("vg.mutual_information(*given)"),
    "`eemd`": Job(MODES, Call(EEMD, "np.asarray(eemd(x, jax.random.key(0)))"), Call("PyEMD", PYEMD)),
    "`emd`": Job(MODES, Call(EEMD, "np.asarray(emd(x))"), Call("PyEMD", "EMD().emd(x)")),
    "`instantaneous` and `spectrum`": Job(
        MODES, Call(EEMD, f"hilbert.spectrum(*hilbert.instantaneous(given, {FS}), (224, 224))", "np.tile(x, (8, 1))")
    ),
    "`find_beats`": of_signals("", "find_beats", PEAKS),
    "`follow`": of_signals(".heartbeats", "follow", PEAKS),
    "`heart_rate`": of_signals(".quality", "heart_rate", PEAKS),
    "`find_landmarks`": of_signals("", "find_landmarks"),
    "`measure`": of_signals(".features", "measure"),
    "`snr_db`": of_signals(".camera", "snr_db"),
    "`snap`": Job(SIGNAL, Call("from ppgjax.signal.counts import snap", "snap(x)")),
    "`run.predict`, graphs": of_run("run.predict(given)"),
    "`run.predict`, tracker": of_run("run.predict(given, cuff=[(0, 120, 80)])", "tracker"),
    "`run.monitor`": of_run(f"live = run.monitor({FS}); live.cuff(120, 80); live.push(x)", "tracker"),
    "`run.embed`": of_run("run.embed(given)"),
    "`run.inputs`": of_run("run.inputs(given)"),
    "`run.calibrate`": of_run("run.calibrate([ppgjax.Reading(given, 120, 80)])"),
    "`dataset` and its batches": Job(NETWORK, Call(DATASET[1], f"list({DATASET[0]}.batches('train', 32))")),
}
SHOWN = [name for name, job in JOBS.items() if job.peer]  # In the manual. The others are only printed.


def cpu_seconds(call: Call, signals: list[np.ndarray], inputs: Inputs, limit: float | None = None) -> list[float]:
    """From Python's start to the first result, the median of the next signals, and each of the last two."""
    imports = IMPORTS.get(call.imports, call.imports)
    program = PROGRAM.format(imports=imports, given=call.given, call=call.call, count=len(signals))
    output = subprocess.check_output(
        [sys.executable, "-c", program, inputs.folder],
        input=b"".join(map(pickle.dumps, signals)),
        env=os.environ | {"PPGJAX_CACHE": str(inputs.folder / "cache")},
        timeout=limit,
    )
    return json.loads(output)


def rows(inputs: Inputs) -> Rows:
    """Four small signals come first, each of another length, and then a large one, twice."""
    for name in TRAINING:
        inputs.run(name)
    for name, job in JOBS.items():
        small, large = (round(usual * inputs.rng.uniform(0.75, 1.25)) for usual in job.sizes)
        signals = [inputs.piece(small + more) for more in (7, -3, 0, 3)] + [inputs.piece(large)] * 2
        peer, cells = beside(job.peer, cpu_seconds(job.ours, signals, inputs), signals, inputs)
        yield (
            name,
            {"Peer": peer, "Samples: small; large": f"{small:,}; {large:,}", **dict(zip(TIMES, cells, strict=True))},
        )


def beside(peer: Call | None, ours: list[float], signals: list[np.ndarray], inputs: Inputs) -> tuple[str, list[str]]:
    """The peer's name, and our four times with their speed-ups over it."""
    if not peer:
        return "", list(map(duration, ours))
    try:
        theirs = cpu_seconds(peer, signals, inputs, PEER_LIMIT_SECONDS)
    except subprocess.TimeoutExpired:
        return f"{peer.imports}, stopped after {PEER_LIMIT_SECONDS} s", list(map(duration, ours))
    return peer.imports, list(map(with_speed_up, ours, theirs))
