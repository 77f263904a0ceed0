"""Time EEMD beside PyEMD on real PPG, at lengths drawn at random: python -m benchmarks.eemd --data $DATA

Both get the same trials, noise and limit on modes. Times are CPU times, summed over threads.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas as pd
import PyEMD

from benchmarks.tables import against, duration, markdown, publish
from ppgjax.signal import eemd, emd
from ppgjax.signal.filters import bandpass
from ppgjax.signal.hilbert import instantaneous, spectrum

FS, TRIALS, NOISE, BATCH = 125.0, 100, 0.2, 64


def uci_records(folder: Path) -> np.ndarray:
    """The first 24 s of `BATCH` records spread over a part, filtered as in the hypertension experiment."""
    with h5py.File(folder / "uci" / "Part_1.mat") as part:
        ppg = [part[reference][:3000, 0] for reference in part["Part_1"][::4, 0]]
    return np.array([bandpass(x.astype(float), FS, 0.4, 8.0) for x in ppg if len(x) == 3000][:BATCH])


def ours(x: np.ndarray) -> np.ndarray:
    return np.asarray(eemd(x, jax.random.key(0), TRIALS, noise=NOISE))


def pyemd(x: np.ndarray) -> np.ndarray:
    """With its own stopping rule, which is quicker than our ten sifts."""
    # PyEMD scales its noise by the range, and repeats it when it runs in parallel.
    peer = PyEMD.EEMD(TRIALS, NOISE * x.std() / np.ptp(x), parallel=False)
    peer.noise_seed(0)
    return peer.eemd(x, max_imf=len(x).bit_length() - 2)


def image(modes: np.ndarray) -> np.ndarray:
    return np.asarray(spectrum(*instantaneous(modes[:-1], FS), (224, 224)))


def cpu_seconds(call: Callable[[np.ndarray], object], x: np.ndarray) -> float:
    start = time.process_time()
    call(x)
    return time.process_time() - start


def cells(call: Callable[[np.ndarray], object], x: np.ndarray, theirs: float | None = None) -> dict[str, str]:
    first, warm = cpu_seconds(call, x), min(cpu_seconds(call, x) for _ in range(2))
    peer = (
        {"PyEMD against the first": against(first, theirs), "Against the warm": against(warm, theirs)} if theirs else {}
    )
    return {"First call": duration(first), "Warm": duration(warm), **peer}


def rows(data: Path, rng: np.random.Generator) -> Iterator[tuple[str, dict[str, str]]]:
    """The first row has the compilation only if nothing in this process has called `eemd` before."""
    records = uci_records(data)
    first, short, long = (
        rng.choice(records)[: rng.integers(*limits)] for limits in ((400, 900), (400, 900), (1500, 3000))
    )
    yield f"EEMD of {len(first)} samples, the first of a process", cells(ours, first, cpu_seconds(pyemd, first))
    peer = cpu_seconds(pyemd, short)
    yield f"EEMD at a new length, {len(short)}", cells(ours, short, peer)
    yield f"EEMD at a new length, {len(long):,}", cells(ours, long, cpu_seconds(pyemd, long))
    name = f"EEMD of {len(records)} × {len(short)}; PyEMD's time is scaled from one"
    yield name, cells(ours, records[:, : len(short)], len(records) * peer)
    emd(first)
    yield f"EMD at a new length, {len(short)}", cells(emd, short, cpu_seconds(PyEMD.EMD().emd, short))
    for x in (short, long):
        yield f"Hilbert spectrum at a new length, {len(x):,}", cells(image, ours(x))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds uci/Part_1.mat")
    parser.add_argument("--seed", type=int, help="for the lengths; by default they differ on each run")
    arguments = parser.parse_args()
    table = pd.DataFrame.from_dict(dict(rows(arguments.data, np.random.default_rng(arguments.seed))), orient="index")
    publish("speed-eemd", markdown(table, "Job"))


if __name__ == "__main__":
    main()
