"""How well and how fast a known pulse is read from simulated videos: `python -m benchmarks.video`."""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pandas as pd

import ppgjax
from benchmarks.portrait import Scene, beat, encode
from benchmarks.tables import markdown, publish
from ppgjax.io.readers import METHODS
from ppgjax.signal import camera, quality

FPS = 30
SECONDS = 12
STILL = Scene(size=(320, 240), face=150, bpm=72, depth=0.01)
# Each with H.264's constant rate factor: 0 is lossless, and 23 is the encoder's default.
SCENES = {
    "still": (STILL, 0),
    "moving": (replace(STILL, sway=0.25), 0),
    "moving, flickering light": (replace(STILL, sway=0.25, flicker=0.02), 0),
    "moving, darkened skin, half the pulse": (replace(STILL, sway=0.25, tone=(0.4, 0.3, 0.25), depth=0.005), 0),
    "moving, lightly compressed": (replace(STILL, sway=0.25), 12),
    "moving, compressed as usual": (replace(STILL, sway=0.25), 23),
    "moving, no pulse": (replace(STILL, sway=0.25, depth=0.0), 12),
}
HD = Scene(size=(1280, 720), face=330, sway=0.2)


def recovery(path: Path, method: str, bpm: float) -> str:
    recording = ppgjax.read(path, method=method)
    ppg, fs = recording.signals["ppg"], recording.fs
    r = pd.Series(ppg).corr(pd.Series(beat(np.arange(len(ppg)) / fs, bpm)))
    if method == "auto":
        return recording.notes[1].split()[3]
    return f"{quality.heart_rate(ppg, fs):.1f} bpm, r {r:.2f}, {camera.snr_db(ppg, fs):.1f} dB"


def accuracy(folder: Path, times: np.ndarray) -> None:
    rows = {}
    for name, (scene, crf) in SCENES.items():
        path = encode(folder / "scene.mp4", scene.frames(times), times, crf)
        recordings = {f"`{method}`, bpm": ppgjax.read(path, method=method) for method in METHODS}
        rates = {method: quality.heart_rate(each.signals["ppg"], each.fs) for method, each in recordings.items()}
        rows[name[0].upper() + name[1:]] = {m: "No rate" if np.isnan(bpm) else f"{bpm:.1f}" for m, bpm in rates.items()}
    publish("video", markdown(pd.DataFrame(rows).T, "Simulated scene at 72 bpm"))


def decode(path: Path) -> None:
    with av.open(str(path)) as container:
        for frame in container.decode(video=0):
            frame.to_ndarray(format="rgb24")


def cpu_seconds(call: Callable[[Path], object], path: Path) -> float:
    """Over all threads, so that the figure is that of one core, however busy the machine."""
    start = time.process_time()
    call(path)
    return time.process_time() - start


def speed(folder: Path, times: np.ndarray) -> None:
    path = encode(folder / "720p.mp4", HD.frames(times), times, crf=18)
    print("720p, CRF 18", *(recovery(path, method, HD.bpm) for method in METHODS), sep=" | ")
    ours, peer = cpu_seconds(ppgjax.read, path), cpu_seconds(decode, path)
    print(f"{ours:.2f} CPU s for {SECONDS} s: {SECONDS / ours:.1f} times real time")
    print(f"{ours / peer:.1f} times the {peer:.2f} CPU s that PyAV takes to decode it to RGB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("accuracy", "speed"))
    only = parser.parse_args().only
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for part in (accuracy, speed):
            if only in (None, part.__name__):
                part(Path(folder), np.arange(SECONDS * FPS) / FPS)


if __name__ == "__main__":
    main()
