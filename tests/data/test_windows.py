import numpy as np
import pytest

from ppgjax import InputError, Recording
from ppgjax.data.windows import stretches


def test_no_window_spans_a_gap_or_a_join():
    ppg, ecg = np.arange(1000.0), np.arange(1000.0)
    ecg[250:260] = np.nan
    recording = Recording({"ppg": ppg, "ecg": ecg}, 100, joins=(500,))
    windows = [window for stretch in stretches(recording, ["ppg", "ecg"], 100.0) for window in stretch.tile(200)]
    assert [window.start for window in windows] == [0.0, 2.6, 5.0, 7.0]
    for window in windows:
        np.testing.assert_allclose(window.signals["ppg"], ppg[window.samples_in(recording)])


def test_resampled_windows_keep_their_time():
    seconds = np.arange(5000) / 250
    window = next(stretches(Recording({"ppg": np.sin(seconds)}, 250), ["ppg"], 125.0)).tile(224)[5]
    np.testing.assert_allclose(window.signals["ppg"], np.sin(window.start + np.arange(224) / 125), atol=1e-3)


def test_a_missing_channel_is_named():
    with pytest.raises(InputError, match="no ECG channel"):
        next(stretches(Recording({"ppg": np.zeros(9)}, 1), ["ppg", "ecg"], 1.0))


def test_blocks_return_to_the_counts_and_copies_of_a_ppg_block_stay_identical():
    counts = np.random.default_rng(0).integers(1000, 1300, (3, 1000))

    def blocks(chosen):
        printed = np.round(counts[chosen].ravel() / 1023, 4)
        return list(stretches(Recording({"ppg": printed, "ecg": printed}, 125, joins=(1000,)), ["ppg", "ecg"], 125.0))

    (_, one), (other, _) = blocks([0, 1]), blocks([1, 2])
    np.testing.assert_array_equal(one.signals["ppg"], other.signals["ppg"])
    for x in (one.signals["ppg"], one.signals["ecg"], other.signals["ecg"]):
        assert np.ptp(x / counts[1]) < 1e-15
