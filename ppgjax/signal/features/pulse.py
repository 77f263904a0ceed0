"""Heights, times, widths and areas of each beat, read at its landmarks."""

import numpy as np
from jaxtyping import Float

from ppgjax.signal.beats.contour import Contours, Curve
from ppgjax.signal.beats.landmarks import Beats, landmarks_in, or_else, traced_stretches
from ppgjax.signal.features.catalogue import HARMONICS

PerBeat = Float[np.ndarray, " beats"]
Shapes = Float[np.ndarray, "beats points"]
Quantities = dict[str, np.ndarray]

PHASES = np.linspace(0, 1, 129)
RATIOS = ("c_a", "d_a", "e_a", "ageing_index")
SEARCH = 0.25  # The share of a beat by which the peak of a neighbour that is not whole may be early or late.
EDGE_S = 0.06  # Nearer than this to the signal's end, a crest may be the filter's mirror image.
LEAST_HARMONIC = 1e-3  # The phase of a weaker one is noise.


def beat_quantities(x: Float[np.ndarray, " n"], fs: float, found: Beats) -> Quantities:
    """Measure each whole beat.

    Returns:
        Arrays with a row for each beat, by the paper's symbols, or nothing if there is no beat. Times are in seconds
        and heights in the signal's unit. `shape` is the beat itself, from onset to end.
    """
    traced = traced_stretches(x, fs, found)
    stretches = [_quantities(landmarks_in(curves, beats), curves, start) for start, beats, curves in traced]
    if not stretches:
        return {}
    beats = {name: np.concatenate([each[name] for each in stretches]) for name in stretches[0]}
    levels = {
        name: np.interp(beats[f"{name}_time"] * fs, np.arange(len(x), dtype=float), x) for name in ("foot", "top")
    }
    return beats | levels


def _quantities(marks: Quantities, curves: Contours, start: float) -> Quantities:
    onset, tpi = marks["onset"], marks["end"] - marks["onset"]
    # Most older people have no diastolic peak; what is left of it is the point where the fall is slowest.
    diastolic = or_else(marks["diastolic_peak"], marks["w"])
    t1, t2, t3 = marks["peak"] - onset, marks["notch"] - onset, diastolic - onset
    x, z, y = _heights(curves.pulse, onset, tpi, np.column_stack([t1, t2, t3]) / tpi[:, None]).T
    shapes = _heights(curves.pulse, onset, tpi, np.tile(PHASES, (len(onset), 1)))
    return {
        **{"x": x, "y": y, "z": z, "t1": t1, "t2": t2, "t3": t3, "dt": t3 - t1, "tpi": tpi},
        **{"x - y": x - y, "tpi - t1": tpi - t1, "tpi - t2": tpi - t2, "tpi - t3": tpi - t3},
        **{f"width{level}": tpi * _share_above(shapes, x * level / 100) for level in (25, 50, 75)},
        **{name: marks[name] for name in RATIOS},
        **_areas(shapes, t2, tpi),
        **_derivatives(marks, curves),
        **_harmonics(shapes),
        "tpp": _peak_intervals(curves.pulse, marks["peak"], tpi),
        "foot_time": start + onset,
        "top_time": start + marks["peak"],
        "upstroke": start + marks["u"],
        "follows": np.append(False, np.isclose(marks["end"][:-1], onset[1:], rtol=0, atol=0.02)),
        "shape": shapes,
    }


def _at(curve: Curve, seconds: np.ndarray) -> np.ndarray:
    return np.interp(seconds * curve.fs, np.arange(len(curve.values), dtype=float), curve.values)


def _heights(pulse: Curve, onset: PerBeat, tpi: PerBeat, phases: Shapes) -> Shapes:
    """The pulse above the line from each beat's onset to its end."""
    first, last = _at(pulse, onset)[:, None], _at(pulse, onset + tpi)[:, None]
    return _at(pulse, onset[:, None] + phases * tpi[:, None]) - first - phases * (last - first)


def _share_above(shapes: Shapes, levels: PerBeat) -> PerBeat:
    """The share of each beat above its level. A span between crossings would jump when a dicrotic wave reaches it."""
    excess = shapes - levels[:, None]
    low, high = np.minimum(excess[:, :-1], excess[:, 1:]), np.maximum(excess[:, :-1], excess[:, 1:])
    return np.divide(high, high - low, out=(high > 0).astype(float), where=high > low).clip(0, 1).mean(axis=1)


def _areas(shapes: Shapes, t2: PerBeat, tpi: PerBeat) -> Quantities:
    slices = (shapes[:, 1:] + shapes[:, :-1]) / 2 * PHASES[1] * tpi[:, None]
    before_notch = (((t2 / tpi)[:, None] - PHASES[:-1]) / PHASES[1]).clip(0, 1)
    before, after = (slices * before_notch).sum(axis=1), (slices * (1 - before_notch)).sum(axis=1)
    return {"area1": before, "area2": np.where(after > 0, after, np.nan)}  # Drift can sink diastole below the onsets.


def _derivatives(marks: Quantities, curves: Contours) -> Quantities:
    waves = {"a1": (curves.slope, "u"), "b1": (curves.slope, "v"), "a2": (curves.apg, "a"), "b2": (curves.apg, "b")}
    heights = {name: _at(curve, marks[mark]) for name, (curve, mark) in waves.items()}
    times = {f"t{name}": marks[mark] - marks["onset"] for name, (_, mark) in waves.items()}
    return heights | times | {"ta1 - ta2": marks["u"] - marks["a"], "tb1 - tb2": marks["v"] - marks["b"]}


def _harmonics(shapes: Shapes) -> Quantities:
    """Each beat's Fourier series in sines, against its fundamental: a sawtooth has 1/2, 1/3, ... and no phase."""
    series = 1j * np.fft.rfft(shapes[:, :-1])
    quantities = {}
    for order in HARMONICS:
        relative = series[:, order] / np.abs(series[:, 1]) * np.exp(-1j * order * np.angle(series[:, 1]))
        quantities[f"harmonic{order}"] = np.abs(relative)
        quantities[f"phase{order}"] = np.where(np.abs(relative) > LEAST_HARMONIC, np.angle(relative), np.nan)
    return quantities


def _peak_intervals(pulse: Curve, peaks: PerBeat, tpi: PerBeat) -> PerBeat:
    """The time to the next peak, or else from the one before. In a short clip, that may be a cut beat's peak."""

    def to_neighbour(step: PerBeat) -> PerBeat:
        expected, reach = peaks + step, SEARCH * np.abs(step)
        found = pulse.crests.greatest(np.maximum(expected - reach, EDGE_S), np.minimum(expected + reach, last))
        return np.where(pulse.at(found) > pulse.at(peaks) / 2, np.abs(found - peaks), np.nan)

    last = (len(pulse.values) - 1) / pulse.fs - EDGE_S
    return or_else(to_neighbour(tpi), to_neighbour(-tpi))
