"""Find the pulse in Hilbert spectra of real PPG: python -m benchmarks.spectra --data $DATA [--figure OUT.png]

The reference is the rate of the arterial pressure's peaks in the same window.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import scipy.signal
from matplotlib.figure import Figure

from experiments import configs
from ppgjax.config.declarations import complete
from ppgjax.data.sources import open_source
from ppgjax.data.windows import Window, spread
from ppgjax.methods.hht_hypertension import JNC7, TARGET, HhtHypertension

CLOSE_BPM = 10


def arterial_hz(window: Window) -> float:
    abp = window.signals["abp"]
    peaks = scipy.signal.find_peaks(abp, prominence=np.ptp(abp) / 3)[0]
    return window.fs / np.diff(peaks).mean() if len(peaks) > 1 else np.nan


def strongest_mode_hz(amplitude: np.ndarray, frequency_hz: np.ndarray) -> float:
    """Cycles a second. Weighting by energy would favour the quick upstroke, and read too high."""
    strongest = (amplitude.astype(float) ** 2).sum(1).argmax()
    return float(frequency_hz[strongest].mean(dtype=float))


def brightest_row_hz(image: np.ndarray, max_hz: float) -> float:
    return max_hz * (1 - ((image**2).sum(1).argmax() + 0.5) / len(image))


def draw(shown: dict[str, tuple[Window, np.ndarray]], max_hz: float) -> Figure:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, sharey="row", height_ratios=(1, 4))
    for (wave, spectrum), (name, (window, image)) in zip(grid.T, shown.items(), strict=True):
        ppg = window.signals["filtered"]
        wave.plot(np.arange(len(ppg)) / window.fs, ppg / ppg.std(), color="0.2", linewidth=0.9)
        wave.set(title=f"{name}, {60 * arterial_hz(window):.0f} bpm", yticks=[])
        spectrum.imshow(image, extent=(0, len(ppg) / window.fs, 0, max_hz), aspect="auto")
        spectrum.axhline(arterial_hz(window), color="white", linestyle=":", linewidth=1)
        spectrum.set(xlabel="seconds")
    grid[1, 0].set(ylabel="Hz")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds uci/")
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--figure", type=Path, help="where to draw the first window of each class")
    arguments = parser.parse_args()
    config = configs.get("hht_hypertension:cpu")
    config.data.update(name="uci", path=str(arguments.data / "uci"))
    config.image.size = 160
    task, source = HhtHypertension(complete(config)), open_source(config.data)
    examples = (next(task.examples(source.read(index), 1)) for index in spread(len(source), arguments.records))
    kept = [(window, str(labels[TARGET])) for window, labels in examples if not isinstance(labels, str)]
    windows, classes = zip(*kept, strict=True)
    inputs = task.prepare(windows)
    images = np.asarray(task.spectra(jax.device_put(inputs)))
    estimates = {
        "Strongest mode": list(map(strongest_mode_hz, inputs["amplitude"][:, 0], inputs["frequency_hz"][:, 0])),
        "Brightest row": [brightest_row_hz(red, config.image.max_hz) for red in images[..., 0]],
    }
    for name, hz in estimates.items():
        errors = 60 * np.abs(np.array(hz) - [arterial_hz(window) for window in windows])
        close = f"{np.sum(errors < CLOSE_BPM)} of {len(errors)} windows within {CLOSE_BPM} bpm"
        print(f"{name}: median error {np.nanmedian(errors):.1f} bpm, {close}")
    if arguments.figure:
        firsts = {name: classes.index(name) for name in JNC7 if name in classes}
        shown = {name: (windows[first], images[first]) for name, first in firsts.items()}
        draw(shown, config.image.max_hz).savefig(arguments.figure, dpi=90)


if __name__ == "__main__":
    main()
