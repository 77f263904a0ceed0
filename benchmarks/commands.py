"""Every command on a small and a large input, each in a new process. `benchmarks.speed` runs this."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.process import measure
from benchmarks.tables import duration, ratio

Rows = Iterator[tuple[str, dict[str, str]]]

FS = 125
PPGJAX = "import sys; from ppgjax.cli import main; sys.exit(main())"
NEUROKIT = (
    "import sys, pandas, neurokit2 as nk; x = pandas.read_csv(sys.argv[1]).ppg;"
    f"print(nk.ppg_peaks(nk.ppg_clean(x, {FS}), {FS})[0].sum())"
)
TRAINING = {
    "graphs": "vgtl_bp:cpu data.name=wfdb data.path={data}/cinc2015 data.max_examples=600 train.epochs=1",
    "tracker": "track_bp:smoke task.seconds=10",
}
FILE = f"{{file}} --fs {FS}"
ON_A_RECORDING = {
    "`simulate`": "simulate --seconds {seconds}",
    "`inspect`": f"inspect {FILE}",
    "`beats`": f"beats {FILE}",
    "`features`": f"features {FILE}",
    "`graph`": f"graph {FILE} --out {{out}}/graph.png",
    "`predict`, graphs": f"predict {{graphs}} {FILE}",
    "`predict`, tracker": f"predict {{tracker}} {FILE} --cuff {{cuff}}",
    "`monitor`": f"monitor {{tracker}} --fs {FS}",
    "`calibrate`": f"calibrate {{graphs}} {FILE} --sbp 120 --dbp 80 --at 0 --out {{out}}/profile.json",
    "`explain`": f"explain {{graphs}} {FILE} --out {{out}}/why.png",
}
TIMES = ["Time, small input, empty cache", "Time, small input", "Time, large input"]
SPEED_UPS = ["Speed-up over NeuroKit2, small input", "Speed-up over NeuroKit2, large input"]
BESIDE_NEUROKIT = ("`inspect`", "`beats`", "`features`")
# `evaluate` scores the run on some simulated people or on a real data set, and the others take what it wrote.
ON_A_DATA_SET = {
    "`evaluate`": "evaluate {graphs} {dataset} --out {scored}",
    "`score`": "score {scored}/predictions.csv --like {scored} --out {out}/theirs",
    "`compare`": "compare {scored} {scored}",
    "`report`": "report {scored} --out {out}/report",
    "`export`": "export {dataset} --out {out}/segments.h5",
}
ON_NEITHER = {"`share`": "share {graphs} --out {out}/shared", "`check`": "check"}


class Inputs(NamedTuple):
    """What the commands and the functions are timed on: a real PPG, two runs, and a folder to write in."""

    data: Path
    folder: Path
    ppg: np.ndarray
    rng: np.random.Generator

    def piece(self, samples: int) -> np.ndarray:
        """The PPG from a random place on, repeated as often as it takes."""
        return np.resize(np.roll(self.ppg, self.rng.integers(len(self.ppg))), samples)

    def run(self, name: str) -> Path:
        """The folder of a run of `TRAINING`, which is trained when it is first asked for."""
        if not (self.folder / name).exists():
            config, *fields = (word.format(data=self.data) for word in TRAINING[name].split())
            words = [f"--config={config}", f"--workdir={self.folder / name}", *(f"--config.{x}" for x in fields)]
            measure([sys.executable, "-m", "experiments", *words], PPGJAX_CACHE=str(self.folder / "cache"))
        return self.folder / name


def write_recording(inputs: Inputs, name: str, seconds: float) -> dict[str, Any]:
    """Write a PPG, a reading every five minutes, and the lines that `monitor` would be sent of both."""
    file, cuff, lines = (inputs.folder / f"{name}{ending}" for ending in (".csv", "-cuff.csv", ".txt"))
    pd.DataFrame({"ppg": inputs.piece(round(seconds * FS))}).to_csv(file, index=False)
    times = np.arange(0, seconds, 300)
    readings = pd.DataFrame({"time": times, "sbp": 120 + times // 300 % 7, "dbp": 75 + times // 300 % 5})
    readings.to_csv(cuff, index=False)
    samples = file.read_text().splitlines()[1:]
    for time, sbp, dbp in readings.astype(int).to_numpy():
        samples[time * FS] += f"\n{sbp}/{dbp}"
    lines.write_text("\n".join(samples))
    return {"file": file, "cuff": cuff, "lines": lines, "seconds": round(seconds)}


def cpu_seconds(inputs: Inputs, command: str, places: dict[str, Any], cache: Path) -> float:
    """Run a command, with a new folder for what it writes."""
    shutil.rmtree(out := inputs.folder / "out", ignore_errors=True)
    out.mkdir()
    runs = {name: inputs.run(name) for name in TRAINING if f"{{{name}}}" in command}
    words = command.replace("{dataset}", str(places.get("dataset"))).split()
    line = [sys.executable, "-c", PPGJAX, *(word.format(out=out, **runs, **places) for word in words)]
    return measure(line, places.get("lines"), PPGJAX_CACHE=str(cache))["CPU seconds"]


def rows(inputs: Inputs) -> Rows:
    """The first call has an empty cache. The others find its compiled programs there, but have another input."""
    lengths = {"first": inputs.rng.uniform(25, 35), "small": inputs.rng.uniform(25, 35)}
    lengths["large"] = 3600 * inputs.rng.uniform(9.5, 10.5)
    print(f"Recordings of {lengths['small']:.0f} s and {lengths['large'] / 3600:.1f} hours", file=sys.stderr)
    recordings = [write_recording(inputs, name, seconds) for name, seconds in lengths.items()]
    sets = ["--dataset simulated"] * 2 + [f"--dataset wfdb --path {inputs.data / 'cinc2015-more'}"]
    data_sets = [{"dataset": words, "scored": inputs.folder / f"scored-{n}"} for n, words in enumerate(sets)]
    peer = [measure([sys.executable, "-c", NEUROKIT, str(each["file"])])["CPU seconds"] for each in recordings]
    for commands, cases in ((ON_A_RECORDING, recordings), (ON_A_DATA_SET, data_sets), (ON_NEITHER, [{}, {}])):
        for name, command in commands.items():
            shutil.rmtree(cache := inputs.folder / "new-cache", ignore_errors=True)
            times = [cpu_seconds(inputs, command, places, cache) for places in cases]
            cells = dict(zip(TIMES, map(duration, times), strict=False))
            if name in BESIDE_NEUROKIT:
                cells |= zip(SPEED_UPS, map(ratio, times[1:], peer[1:]), strict=True)
            yield name, cells
