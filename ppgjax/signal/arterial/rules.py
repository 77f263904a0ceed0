"""The rules by which a beat of arterial pressure is judged.

The limits on pressure, the slowest rate and the step in DBP are those of Sun, Reisner and Mark 2006. Their index also
rejects every pulse pressure under 20 mmHg and every irregular beat, which would drop real shock and arrhythmia. Here a
narrow pulse is rejected only if it is also rounded, and an irregular beat may differ more from the last. The rules
for damping, clipping, knocks, hum and the PPG are our own.
"""

import numpy as np
import scipy
from jaxtyping import Bool, Float

from ppgjax.signal.arterial.beats import FALL_SECONDS, Beats, find_upstrokes

# Sun, Reisner and Mark 2006.
PRESSURE_LIMITS_MMHG = (20.0, 300.0)
MEAN_LIMITS_MMHG = (30.0, 200.0)
LONGEST_BEAT_SECONDS = 3.0
LARGEST_STEP_MMHG = 20.0

NEIGHBOURS = 9  # The beats over which "usual" is judged.
REFERENCE_BEATS = 300  # Damping is judged against the sharpest of at least this many beats on each side.
LEAST_PULSE_MMHG = 8.0
LARGEST_HUM_MMHG = 2.0  # Hum raises SBP and lowers DBP by its amplitude.
DELAY_LIMITS_SECONDS = (-0.3, 1.4)  # How far the PPG may trail the pressure.
DELAY_STEP_SECONDS = 0.02
MATCH_SECONDS = 0.06  # How far a PPG upstroke may lie from where it is expected.
MATCHED_BEATS = 21  # The beats over which the delay must hold.
LEAST_MATCHED = 0.6  # A PPG at half the pressure's rate matches half of the beats.


def is_out_of_range(beats: Beats) -> Bool[np.ndarray, " beats"]:
    """Whether each beat's pressure is impossible, as when the line is flushed, zeroed or open to the air."""
    is_extreme = (beats.lowest < PRESSURE_LIMITS_MMHG[0]) | (beats.sbp > PRESSURE_LIMITS_MMHG[1])
    has_odd_mean = (beats.mean < MEAN_LIMITS_MMHG[0]) | (beats.mean > MEAN_LIMITS_MMHG[1])
    return is_extreme | (has_odd_mean & beats.is_whole)


def has_no_pulse(beats: Beats, fs: float) -> Bool[np.ndarray, " beats"]:
    """Whether each beat is too long, or among beats too small, to be a pulse, as when the line is closed."""
    length = beats.stop - beats.start
    is_small = _usual(beats, _pulse(beats)) < LEAST_PULSE_MMHG
    # A piece at an end or a join holds at most the rest of one beat and the start of another.
    is_long_piece = ~beats.is_whole & (length > 1.5 * _usual(beats, length, 80) + 0.3 * fs)
    return (length > LONGEST_BEAT_SECONDS * fs) | is_small | is_long_piece


def is_clipped(beats: Beats, abp: Float[np.ndarray, " n"], fs: float) -> Bool[np.ndarray, " beats"]:
    """Whether each beat's top or bottom is cut off.

    A cut top stays long at one level and passes quickly through the band just below. A round top lingers in both.
    The level must also be the same from beat to beat.
    """
    length, pulse = beats.stop - beats.start, _pulse(beats)
    steps = np.abs(np.diff(abp))
    count = steps.min(where=steps > 0.01, initial=np.inf)  # The monitor's resolution, in mmHg.

    def seconds_within(distance: np.ndarray, mmhg: np.ndarray) -> np.ndarray:
        return np.add.reduceat(distance <= np.repeat(mmhg, length), beats.start, dtype=int) / fs

    depth = np.repeat(beats.sbp, length) - abp
    near_top = seconds_within(depth, np.maximum(0.12 * pulse, 3.5 * count))
    at_top = seconds_within(depth, 0.01 * pulse)
    has_flat_top = (at_top >= max(0.04, 4 / fs)) & (at_top > 0.58 * near_top)
    # A ceiling with a ripple on it, as after resampling, must last longer to count.
    at_top = seconds_within(depth, np.minimum(0.04 * pulse, 0.8))
    has_flat_top |= (at_top >= 0.12) & (at_top > 0.7 * near_top)
    has_flat_top &= np.abs(beats.sbp - _usual(beats, beats.sbp, width=3)) <= 0.01 * pulse

    # A slow heart's diastole is nearly level too, so a floor must be exactly level and shared with the next beats.
    height = abp - np.repeat(beats.lowest, length)
    at_floor = seconds_within(height, 0 * pulse)
    above_floor = seconds_within(height, np.maximum(0.03 * pulse, 1.5 * count)) - at_floor
    has_flat_floor = (at_floor >= 0.12) & (at_floor > 4 * above_floor) & (beats.lowest == _usual(beats, beats.lowest))
    return _is_common(beats, has_flat_top, 5) | _is_common(beats, has_flat_floor, NEIGHBOURS)


def is_damped(beats: Beats, is_candidate: Bool[np.ndarray, " beats"], fs: float) -> Bool[np.ndarray, " beats"]:
    """Whether each beat is among small, rounded ones, as behind a clot, a bubble or a kink.

    Damping slows the upstroke and moves the mean from a third of the way up the pulse to half way or more. A pulse
    that is really narrow keeps its shape. Milder damping shows only beside sharper beats in the minutes nearby.

    `is_candidate` holds the beats without another fault. The sharpest of them show what the line can do.
    """
    pulse = _pulse(beats)
    size = _usual(beats, pulse, width=5)
    fullness = _usual(beats, (beats.mean - beats.dbp) / pulse, width=5)  # How far up the pulse its mean lies.
    sharpness = _usual(beats, beats.steepest_rise / FALL_SECONDS / pulse, width=5)  # Pulse pressures a second.
    length, mean = _usual(beats, beats.stop - beats.start), _usual(beats, beats.mean)

    is_fast = length < 0.5 * fs  # A short diastole makes any beat fuller.
    is_rounded = (size < 35) & (fullness > np.where(is_fast, 0.52, 0.48)) & (sharpness < 12)
    is_rounded |= (size < 20) & (fullness > 0.52)

    measures = np.column_stack([size, fullness, sharpness, length, mean])
    best = _of_sharpest_beats(measures, sharpness, is_candidate & beats.is_whole & ~is_rounded)
    best_size, best_fullness, best_sharpness, best_length, best_mean = best.T
    is_duller = (size < 0.8 * best_size) & (fullness > best_fullness + 0.05) & (sharpness < 0.92 * best_sharpness)
    is_much_duller = is_duller & (fullness > 0.45) & (sharpness < 0.75 * best_sharpness)
    # Damping leaves the mean pressure and the heart rate alone. If either has moved, the patient may have changed.
    is_same_state = (np.abs(mean - best_mean) < 0.08 * best_mean) & (np.abs(length - best_length) < 0.1 * best_length)
    return is_rounded | is_much_duller | (is_same_state & (is_duller | (size < 0.25 * best_size)))


def _of_sharpest_beats(measures: np.ndarray, sharpness: np.ndarray, is_candidate: np.ndarray) -> np.ndarray:
    """For each beat, the median measures of the sharpest quarter of the candidates nearby, or NaN without any."""
    best = np.full(measures.shape, np.nan)
    for first in range(0, len(measures), REFERENCE_BEATS):
        near = np.arange(max(first - REFERENCE_BEATS, 0), min(first + 2 * REFERENCE_BEATS, len(measures)))
        near = near[is_candidate[near]]
        if len(near):
            sharpest = near[sharpness[near] >= np.percentile(sharpness[near], 75)]
            best[first : first + REFERENCE_BEATS] = np.median(measures[sharpest], axis=0)
    return best


def is_noisy(beats: Beats) -> Bool[np.ndarray, " beats"]:
    """Whether each beat falls faster or more often than blood drains, as when the line is knocked or hums."""
    pulse = np.maximum(_usual(beats, _pulse(beats), 70), beats.is_whole * _pulse(beats))
    # Each limit is a multiple of the usual value or of the pulse pressure, and a few mmHg more for a sensor's noise.
    is_unusual = beats.steepest_fall > 1.5 * _usual(beats, beats.steepest_fall, 60) + 4
    is_sudden = beats.steepest_fall > 0.75 * pulse
    is_restless = beats.total_fall > 2.2 * pulse + 10
    is_rough = beats.roughness > np.minimum(0.2 * pulse + 2, 2 * _usual(beats, beats.roughness) + 5)
    return is_unusual | is_sudden | is_restless | is_rough | (_usual(beats, beats.hum) > LARGEST_HUM_MMHG)


def has_jumped(beats: Beats) -> Bool[np.ndarray, " beats"]:
    """Whether each beat's pressure is further from its neighbours' than the rhythm explains."""
    length = beats.stop - beats.start
    limit = np.maximum(LARGEST_STEP_MMHG, 0.3 * _usual(beats, _pulse(beats)))
    # The pressure sinks during a pause, and the beat after it is strong.
    is_near_pause = scipy.ndimage.maximum_filter1d(length > 1.3 * _usual(beats, length), 3)
    margin = np.where(is_near_pause, 2 * limit, limit)
    is_too_high = beats.sbp > _usual(beats, beats.sbp, 80) + margin
    is_too_low = beats.lowest < _usual(beats, beats.lowest, 20) - margin

    on_time = beats.is_whole & (np.abs(length / _usual(beats, length) - 1) < 0.15)
    is_regular = scipy.ndimage.minimum_filter1d(on_time, 5)
    step = np.abs(np.diff(beats.dbp))
    largest_step = np.maximum(np.append(step, 0), np.append(0, step))
    has_stepped = is_regular & (largest_step > limit)

    # A small knock on a beat's top lifts that beat alone, whereas breathing moves several.
    rise = np.diff(beats.sbp, prepend=beats.sbp[0])
    above_both = np.minimum(rise, -np.append(rise[1:], 0))
    stands_out = is_regular & (above_both > 5 + 3 * _usual(beats, np.abs(rise), 60))
    return is_too_high | is_too_low | has_stepped | stands_out


def ppg_agreement(
    beats: Beats, is_candidate: Bool[np.ndarray, " beats"], ppg: Float[np.ndarray, " n"], fs: float
) -> tuple[Bool[np.ndarray, " beats"], Bool[np.ndarray, " beats"]]:
    """Compare each beat with the PPG's upstrokes, at the delay that fits the beats around it best.

    Returns whether the PPG keeps the pressure's rhythm around each beat, and whether it lacks that very beat.
    """
    pulses, strengths = find_upstrokes(ppg, fs)
    is_near_pulse = np.zeros(len(ppg), bool)
    reach = round(MATCH_SECONDS * fs)
    is_near_pulse.put(pulses[:, None] + np.arange(-reach, reach + 1)[None, :], True, mode="clip")

    # The last beats before an end or a join may reach the PPG only after it, so they count neither way.
    delays = np.rint(np.arange(*DELAY_LIMITS_SECONDS, DELAY_STEP_SECONDS) * fs).astype(int)
    ends = beats.stop[~beats.is_whole]
    is_judged = is_candidate & beats.is_whole
    is_judged &= ends[np.searchsorted(ends, beats.stop)] - beats.upstroke > delays[-1]
    is_missing = np.zeros(len(is_judged), bool)
    if not is_judged.any():
        return ~is_missing, is_missing

    matches = is_near_pulse.take(beats.upstroke[is_judged, None] + delays[None, :], mode="clip")
    # A weak, early beat often does not reach the finger, so a beat counts by the square of its height.
    weight = np.minimum(_pulse(beats) / _usual(beats, _pulse(beats), 80), 1)[is_judged] ** 2
    shares = _nearby_mean(matches * weight[:, None]) / _nearby_mean(weight)[:, None]
    close_shares = _nearby_mean(matches * weight[:, None], NEIGHBOURS) / _nearby_mean(weight, NEIGHBOURS)[:, None]
    rows, best = np.arange(len(shares)), shares.argmax(axis=1)
    # A PPG at twice the pressure's rate matches every beat, so its pulses are counted too.
    pulse_counts = np.bincount(np.searchsorted(beats.stop, pulses, side="right"), strengths**2, len(is_judged))
    is_faster = _nearby_mean(pulse_counts[is_judged].astype(float)) > 1 / LEAST_MATCHED
    agrees = (shares[rows, best] >= LEAST_MATCHED) & (close_shares[rows, best] > 0.5) & ~is_faster
    is_missing[is_judged] = ~matches[rows, best]
    return agrees[_nearest(is_judged)], is_missing


def _pulse(beats: Beats) -> np.ndarray:
    """The pulse pressure in mmHg, kept above zero so that it can divide."""
    return np.maximum(beats.sbp - beats.dbp, 1e-6)


def _usual(beats: Beats, values: np.ndarray, percentile: float = 50, width: int = NEIGHBOURS) -> np.ndarray:
    """For each piece, a percentile of the values of the whole beats around it."""
    usual = scipy.ndimage.percentile_filter(values[beats.is_whole].astype(float), percentile, width, mode="mirror")
    return usual[_nearest(beats.is_whole)]


def _is_common(beats: Beats, flags: np.ndarray, width: int) -> np.ndarray:
    """Whether most of the `width` whole beats around each piece have the flag."""
    return _usual(beats, flags, width=width) > 0


def _nearest(chosen: np.ndarray) -> np.ndarray:
    """For each position, which of the chosen positions is nearest: 0 for the first chosen, 1 for the second, ..."""
    positions = np.flatnonzero(chosen)
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, np.arange(len(chosen)))


def _nearby_mean(values: np.ndarray, width: int = MATCHED_BEATS) -> np.ndarray:
    return scipy.ndimage.uniform_filter1d(values, width, axis=0, mode="reflect")
