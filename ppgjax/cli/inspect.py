"""`ppgjax inspect`: what was understood of a file."""

import argparse
import itertools
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ppgjax.cli.options import add_reading_options, picture_file, read_as_asked
from ppgjax.io.gaps import LONG_GAP_SECONDS
from ppgjax.io.readers import UNCLEAR_POLARITY
from ppgjax.io.recording import Recording
from ppgjax.signal import camera, quality
from ppgjax.signal.filters import runs

WINDOW_SECONDS = 2.0
GAPS_SHOWN = 3
POLARITY_WORDS = {"upright": "upright", "inverted": "upside down, turned over", "unclear": "unclear, left as stored"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording with a PPG, or a video of a face")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument(
        "--plot", type=picture_file, metavar="PICTURE.png", help="also draw the signals and their quality"
    )
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    logging.getLogger("ppgjax").setLevel(logging.WARNING)  # The notes are part of the result here.
    recording = read_as_asked(arguments.file, arguments)
    ppg = recording.stored.signals["ppg"]
    spans = _spans(ppg, recording.fs)
    flags = np.array(quality.flags(ppg, recording.fs, spans))
    is_long_gap = spans[:, 1] - spans[:, 0] >= LONG_GAP_SECONDS * recording.fs
    facts = _facts(recording, flags[~is_long_gap])
    if arguments.plot:
        from ppgjax.cli.inspect_plot import save_plot  # Matplotlib takes longer to import than the rest takes to run.

        save_plot(arguments.plot, recording, spans, flags)
    print(json.dumps(facts, indent=2, allow_nan=False) if arguments.json else _as_text(facts))


def _spans(ppg: np.ndarray, fs: float) -> np.ndarray:
    """Start and stop of windows that cover the PPG. They are of nearly one length, but a long gap is one window."""
    gaps = runs(np.isnan(ppg))
    long_gaps = gaps[gaps[:, 1] - gaps[:, 0] >= LONG_GAP_SECONDS * fs]
    edges = [0]
    for number, (start, stop) in enumerate(itertools.pairwise([0, *long_gaps.ravel(), len(ppg)])):
        is_gap = number % 2 == 1
        count = 1 if is_gap else max(1, int((stop - start) / fs / WINDOW_SECONDS))
        if stop > start:
            edges += np.linspace(start, stop, count + 1).astype(int)[1:].tolist()
    return np.column_stack([edges[:-1], edges[1:]])


def _facts(recording: Recording, flags: np.ndarray) -> dict[str, Any]:
    (signals, skips), fs = recording.stored, recording.fs
    ppg = signals["ppg"]
    return {
        "file": recording.name,
        "fs": fs,
        "seconds": round(recording.seconds, 3),
        "samples": len(recording),
        "channels": list(recording.signals),
        "heart_rate": _rounded(quality.heart_rate(ppg, fs)),
        "gaps": (skips.true(runs(np.isnan(ppg))) / fs).round(3).tolist(),
        "polarity": _polarity(recording),
        "quality": {flag: round(float(np.mean(flags == flag)), 3) for flag in quality.FLAGS},
        **({"snr_db": _rounded(camera.snr_db(ppg, fs))} if recording.camera else {}),
        "cuff_readings": len(recording.cuff_rows),
        "start": recording.start and str(recording.start),
        "notes": list(recording.notes),
    }


def _rounded(value: float) -> float | None:
    return round(float(value), 1) if np.isfinite(value) else None


def _polarity(recording: Recording) -> str:
    if recording.inverted:
        return "inverted"
    return "unclear" if UNCLEAR_POLARITY in recording.notes else "upright"


def _as_text(facts: dict[str, Any]) -> str:
    shares = ", ".join(f"{100 * share:.3g}% {flag}" for flag, share in facts["quality"].items() if share)
    has_long_gap = any(stop - start >= LONG_GAP_SECONDS for start, stop in facts["gaps"])
    outside = f" outside gaps of {LONG_GAP_SECONDS:g} s or more" if has_long_gap else ""
    lines = {
        "file": facts["file"],
        "channels": ", ".join(facts["channels"]).upper(),
        "rate": f"{facts['fs']:g} Hz",
        "length": f"{facts['seconds']:,.1f} s, {facts['samples']:,} samples",
        "gaps": _gaps_text(facts["gaps"]),
        "polarity": POLARITY_WORDS[facts["polarity"]],
        "quality": f"{shares}, in windows of {WINDOW_SECONDS:g} s{outside}",
        "heart rate": f"{facts['heart_rate']:.0f} bpm" if facts["heart_rate"] else "no steady pulse found",
        "start": facts["start"],
        "cuff": facts["cuff_readings"] and f"{facts['cuff_readings']:,} reading{'s' * (facts['cuff_readings'] > 1)}",
    }
    return "\n".join([*(f"{name:<12}{text}" for name, text in lines.items() if text), "", *facts["notes"]])


def _gaps_text(gaps: list[list[float]]) -> str:
    """Count the gaps, and list the first few.

    >>> _gaps_text([[1.0, 1.5], [8.0, 10.0]])
    '2, 2.5 s in all: 1.00-1.50 s, 8.00-10.00 s'
    """
    if not gaps:
        return "none"
    shown = [f"{start:.2f}-{stop:.2f} s" for start, stop in gaps[:GAPS_SHOWN]] + ["..."] * (len(gaps) > GAPS_SHOWN)
    return f"{len(gaps):,}, {round(sum(stop - start for start, stop in gaps), 2):,} s in all: {', '.join(shown)}"
