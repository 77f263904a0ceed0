"""Time and peak memory to prepare and stream a set as large as the whole of UCI, and a tenth of it.

python -m benchmarks.full_size $DATA/uci --scratch DIR    # DIR needs 12 GB
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

import ppgjax
from benchmarks.process import measure
from experiments import configs
from ppgjax.data.sources import uci
from ppgjax.data.splits import SUBSETS

PARTS, RECORDS, SAMPLES = 4, 12_000, 334_000_000
COUNTS = 1023


def write_tiled(real: uci.Uci, folder: Path, share: float) -> None:
    """Each record repeats a real one. Every block of PPG is raised by its own number of counts, to be no duplicate."""
    records = round(share * RECORDS)
    blocks = np.diff(np.linspace(0, share * SAMPLES / uci.BLOCK_SAMPLES, records + 1).round().astype(int))
    for part, numbers in enumerate(np.array_split(np.arange(records), PARTS), 1):
        with h5py.File(folder / f"Part_{part}.mat", "w") as file:
            cells = file.create_dataset(f"Part_{part}", (len(numbers), 1), h5py.ref_dtype)
            for position, number in enumerate(numbers.tolist()):
                signals, samples = real.read(number * len(real) // records).signals, blocks[number] * uci.BLOCK_SAMPLES
                ppg, abp, ecg = (np.resize(signals[channel], samples) for channel in uci.CHANNELS)
                rise = np.arange(samples) // uci.BLOCK_SAMPLES + number % 5 * blocks.max()
                rows = np.column_stack([(np.rint(ppg * COUNTS) + rise) / COUNTS, abp, ecg])
                cells[position, 0] = file.create_dataset(f"#refs#/{position}", data=rows).ref


def prepare_and_stream(folder: Path) -> dict[str, float]:
    """What `vgtl_bp` does but for the network: prepare, split, and read every example once in shuffled batches."""
    config = configs.get("vgtl_bp:paper")
    config.data.update(name="uci", path=str(folder))
    make, start = ppgjax.dataset, time.process_time()  # The name's first use imports JAX.
    dataset, ready = make(config), time.process_time()
    read = sum(len(batch["rows"]) for part in SUBSETS for batch in dataset.batches(part, config.train.batch_size))
    streaming = time.process_time() - ready
    return {"examples": read, "preparing, CPU s": ready - start, "streaming, CPU s": streaming}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uci", type=Path)
    parser.add_argument("--scratch", type=Path)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.1, 1.0])
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments, rows = parser.parse_args(), {}
    if arguments.child:
        (arguments.uci / "result.json").write_text(json.dumps(prepare_and_stream(arguments.uci)))
        return
    for share in arguments.shares:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            write_tiled(uci.Uci(ConfigDict({"path": str(arguments.uci)})), Path(folder), share)
            command = [sys.executable, "-m", "benchmarks.full_size", folder, "--child"]
            cost = measure(command, PPGJAX_CACHE=f"{folder}/cache")
            rows[share] = json.loads(Path(folder, "result.json").read_text()) | cost
    print(pd.DataFrame(rows).T.round().to_string())


if __name__ == "__main__":
    main()
