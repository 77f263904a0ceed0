"""The pulse's arrival time from the ECG, as one more feature of the tracker: python arrival_time.py"""

import numpy as np
from scipy.signal import find_peaks

import ppgjax
from experiments import configs
from ppgjax.data.simulator import simulate
from ppgjax.signal import find_beats


def arrival_time(window: ppgjax.Window) -> list[float]:
    """The median time in seconds from an R peak to the next pulse's onset. NaN is a feature that is missing."""
    slope = np.nan_to_num(np.abs(np.gradient(window.signals["ecg"])))
    r_peaks = find_peaks(slope, height=0.5 * slope.max(), distance=0.3 * window.fs)[0]
    onsets = find_beats(window.signals["ppg"], window.fs)[:, 0]
    before = np.searchsorted(r_peaks, onsets) - 1
    if not (before >= 0).any():
        return [np.nan]
    return [np.median(onsets[before >= 0] - r_peaks[before[before >= 0]]) / window.fs]


if __name__ == "__main__":
    config = configs.get("track_bp:smoke")  # Simulated people. Use track_bp:cpu and your data to learn in earnest.
    config.tracking.features = "arrival_time:arrival_time"
    config.tracking.score_minutes = 2.0
    ppgjax.train(config, "runs/arrival_time")

    run = ppgjax.load("runs/arrival_time", trust_code=True)  # Loading it imports this module.
    person = simulate(1, 0, 60.0, cuff_every=30.0)
    ratio = run.metrics["verdicts"]["sbp"]["ratio"]
    print(f"{run.embed(person).shape[1]} features; with {run.metrics['conditions']}, {ratio:.2f} of the best baseline")
    print(run.predict(person)[["start", "sbp", "dbp"]])
