"""Time one VitalDB case, and scale that to the whole set: python -m benchmarks.vitaldb --data $DATA

The case is a real record at 500 Hz, repeated to the mean length of the real records plus the 40 minutes that their copy
lacks. The authors' package writes it, beside a simulated ECG and noise in place of the other devices' tracks. Its
packets are then sorted by time, as in the published files, so that a reader cannot skip over whole tracks. A second
case lacks the arterial line, as half of the set does. Times are those of a worker after its first case.
"""

import argparse
import gzip
import multiprocessing
import resource
import struct
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import vitaldb
import wfdb

from benchmarks.tables import markdown, publish
from experiments import configs
from ppgjax.data.shards import Shard
from ppgjax.data.simulator import simulate
from ppgjax.io.readers.wfdb_headers import read_header
from ppgjax.runs.resolve import resolve
from ppgjax.signal.filters import resample

CASES, SHARE_WITH_LINE = 6388, 0.5
START = 4_102_444_800.0
CUT_SECONDS = 2400
OTHER_WAVES = {"Primus/AWP": 62.5, "Primus/CO2": 62.5, "BIS/EEG1_WAV": 128.0, "BIS/EEG2_WAV": 128.0}
NUMBERS = 60  # Tracks with a value every two seconds.
TRACK_INFO, RECORD = 0, 1


def add_wave(case: Any, name: str, counts: np.ndarray, fs: float, block: int, gain: float = 1.0) -> None:
    """Add a track of 16-bit counts, in blocks of `block` samples, with zero at count 502."""
    blocks = counts[: len(counts) // block * block].round().astype(np.uint16).reshape(-1, block)
    records = [{"dt": START + number * block / fs, "val": values} for number, values in enumerate(blocks)]
    track = case.add_track(name, records, srate=fs, unit="mmHg" if name.endswith("ART") else "")
    track.fmt, track.gain, track.offset = 6, gain, -502 * gain


def write_case(folder: Path, data: Path) -> float:
    """Write a set of a case with an arterial line and one without, and return their length in hours."""
    headers = [read_header(file) for file in (data / "vitaldb").glob("*.hea")]
    seconds = round(np.mean([header.frames / 50 for header in headers])) + CUT_SECONDS
    record, rng = wfdb.rdrecord(str(data / "vitaldb/case0001"), physical=False), np.random.default_rng(0)
    case = vitaldb.VitalFile()
    case.dtstart, case.dtend = START, START + seconds
    for name, counts, gain in zip(record.sig_name, record.d_signal.T, record.adc_gain, strict=True):
        fast = resample(counts.astype(float), 50.0, 500.0).clip(1)
        add_wave(case, f"SNUADC/{name}", np.resize(fast, 500 * seconds), 500, 100, 1 / gain)
    ecg = resample(simulate(0, 0, 120.0).signals["ecg"], 125.0, 500.0) / 5 + 502
    for name in ("ECG_II", "ECG_V5"):
        add_wave(case, f"SNUADC/{name}", np.resize(ecg, 500 * seconds), 500, 100, 0.01)
    for name, fs in OTHER_WAVES.items():
        add_wave(case, name, rng.normal(500, 20, round(fs * seconds)), fs, 16)
    for number in range(NUMBERS):
        case.add_track(f"Solar8000/N{number}", [{"dt": START + t, "val": 70.0} for t in range(0, seconds, 2)])
    case.to_vital(str(folder / "0001.vital"), compresslevel=1, packed=False)
    interleave(folder / "0001.vital", folder / "0002.vital")
    (folder / "clinical_data.csv").write_text(
        "caseid,subjectid,age,sex,height,weight\n1,1,77,M,160,67\n2,2,77,M,160,67\n"
    )
    return seconds / 3600


def interleave(file: Path, without_line: Path) -> None:
    """Sort a file's records by time, and write it again, with and without the arterial line.

    The last 20 bytes of each track's description, which give its extent, are dropped.
    """
    content = gzip.decompress(file.read_bytes())
    at = 10 + struct.unpack_from("<H", content, 8)[0]
    head, records = [content[:at]], list[bytes]()
    while at < len(content):
        kind, size = struct.unpack_from("<BL", content, at)
        body = content[at + 5 : at + 5 + size - (20 if kind == TRACK_INFO else 0)]
        (records if kind == RECORD else head).append(struct.pack("<BL", kind, len(body)) + body)
        at += 5 + size
    records.sort(key=lambda packet: struct.unpack_from("<d", packet, 7))
    file.write_bytes(gzip.compress(b"".join(head + records), compresslevel=1))
    (line,) = (packet for packet in head[1:] if packet[0] == TRACK_INFO and b"ART" in packet)
    others = [packet for packet in head if packet is not line] + [x for x in records if x[15:17] != line[5:7]]
    without_line.write_bytes(gzip.compress(b"".join(others), compresslevel=1))


def cpu_seconds(work: Callable[[int], object], case: int) -> float:
    """The median CPU time of three turns at a case."""
    return float(np.median(timeit.repeat(lambda: work(case), "gc.enable()", time.process_time, repeat=3, number=1)))


def measure(folder: Path, config: str, windows: int) -> dict[str, str]:
    """The cost of the case in a folder, and of the whole set, if at most so many windows of a case are taken."""
    asked = configs.get(config)
    asked.data.name, asked.data.path, asked.task.windows_per_record = "vitaldb", str(folder), windows
    _, task, source = resolve(asked)
    task.set_up_worker()

    def prepare(index: int) -> int:
        return sum(x.nbytes for _, block in Shard(source, task, [index], None, folder)() for x in block.values())

    size = prepare(0) + sum(file.stat().st_size for file in folder.glob("*.parquet"))
    reading, preparing, skipping = cpu_seconds(source.read, 0), cpu_seconds(prepare, 0), cpu_seconds(prepare, 1)
    hours = CASES * (SHARE_WITH_LINE * preparing + (1 - SHARE_WITH_LINE) * skipping) / 3600
    return {
        "A case: CPU time": f"{preparing:.1f} s",
        "Of that, reading": f"{reading:.1f} s",
        "A case with no line: CPU time": f"{skipping:.1f} s",
        "Examples of a case": f"{len(pd.read_parquet(next(folder.glob('table-*.parquet')))):,}",
        "Peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
        f"All {CASES:,}: CPU time": f"{hours:.1f} hours",
        f"All {CASES:,}: cache": f"{CASES * SHARE_WITH_LINE * size / 1e9:.0f} GB",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--config", default="vgtl_bp:cpu")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # Another process writes the case, so that this one's peak of memory is that of reading it.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            hours = pool.submit(write_case, Path(folder), arguments.data).result()
        costs = {f"{most or '0, for all'}": measure(Path(folder), arguments.config, most) for most in (600, 0)}
    print(f"A case of {hours:.1f} hours, and all {CASES:,}:")
    publish("vitaldb", markdown(pd.DataFrame(costs).T, "`task.windows_per_record`"))


if __name__ == "__main__":
    main()
