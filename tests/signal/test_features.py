"""Every feature against a pulse whose value is known, by its number in the paper."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import ppgjax
from ppgjax.errors import InputError
from ppgjax.signal.beats.contour import SMOOTHING_S
from ppgjax.signal.features import FEATURES, measure
from ppgjax.signal.features.rhythm import BREATHING_HZ, _lomb_scargle, rhythm_quantities

PERIOD, GAIN, OFFSET = 0.9, 40.0, 500.0
# The height, centre and width of the forward, reflected and dicrotic waves.
WAVES = [(1.0, 0.25, 0.055), (0.55, 0.39, 0.06), (0.45, 0.6, 0.075)]
PERSON = {"age": 41.0, "sex": "M", "height": 180.0, "weight": 81.0}
NUMBERED = {feature.number: feature.name for feature in FEATURES}
TONES = {1.2: 3.0, 2.4: 1.5, 3.6: 0.5}  # Amplitudes by frequency.


def bells(t, starts, blur=0.0, waves=WAVES):
    """Gaussians after each start. Blurring only widens them, so the smoothed pulse has a closed form."""
    since = t[:, None] - starts
    wide = [(height * width / np.hypot(width, blur), centre, np.hypot(width, blur)) for height, centre, width in waves]
    return GAIN * sum(height * np.exp(-0.5 * ((since - centre) / width) ** 2).sum(1) for height, centre, width in wide)


def pulse(fs, seconds, waves=WAVES):
    return OFFSET + bells(np.arange(round(seconds * fs)) / fs, PERIOD * np.arange(-1, seconds / PERIOD + 1), 0, waves)


def tones(fs, seconds, amplitudes=TONES):
    t = np.arange(round(seconds * fs)) / fs
    return OFFSET + sum(amplitude * np.sin(2 * np.pi * hz * t) for hz, amplitude in amplitudes.items())


@pytest.fixture(scope="module")
def exact():
    """Features 1 to 75 written out from the paper's tables, on one beat of the closed form at 10 kHz."""
    step = 1e-4
    t = np.arange(0, 2 * PERIOD, step)
    curve = bells(t, PERIOD * np.arange(-1, 3), SMOOTHING_S)
    slope = np.gradient(curve, step)
    rise = slope[: round(PERIOD / step)].argmax()
    onset = np.flatnonzero(slope[:rise] < 0.02 * slope[rise])[-1]
    beat = slice(onset, onset + round(PERIOD / step))
    p, d1, d2 = curve[beat] - curve[onset], slope[beat], np.gradient(slope, step)[beat]
    peak, diastolic = scipy.signal.argrelmax(p)[0]
    notch = peak + p[peak:diastolic].argmin()
    x, y, z, t1, t2, t3 = p[peak], p[diastolic], p[notch], peak * step, notch * step, diastolic * step
    dt, tpi, tpp = t3 - t1, PERIOD, PERIOD
    w25, w50, w75 = (np.sum(p > level * x) * step for level in (0.25, 0.5, 0.75))
    marks = d1.argmax(), d2[:peak].argmax(), d1[:notch].argmin(), d2[:peak].argmin()
    (a1, a2, b1, b2), (ta1, ta2, tb1, tb2) = (
        [d[mark] for d, mark in zip((d1, d2, d1, d2), marks, strict=True)],
        np.multiply(marks, step),
    )
    values = [x, y, z, t1, t3, t2, dt, tpi, tpp, w50, p[:notch].sum() / p[notch:].sum(), y / x, (x - y) / x, t1 / x]
    values += [y / (tpi - t3), t1 / tpp, t2 / tpp, t3 / tpp, dt / tpp, z / x, t2 / z, t3 / y]
    values += [x / (tpi - t1), z / (tpi - t2), w25, w75]
    values += [width / time for width in (w25, w50, w75) for time in (t1, t2, t3, dt, tpi)]
    values += [a1, ta1, a2, ta2, b1, tb1, b2, tb2, b2 / a2, b1 / a1, ta1 / tpp, tb1 / tpp, tb2 / tpp, ta2 / tpp]
    values += [(ta1 - ta2) / tpp, (tb1 - tb2) / tpp]
    values += [size / time for time in (dt, t1, t2, t3, tpi, tpp) for size in (1.8, 81.0, 25.0)]
    return dict(enumerate(values, 1))


@pytest.fixture(scope="module", params=[(1000.0, 2.1), (125.0, 10.0), (30.0, 60.0)], ids=["clip", "monitor", "camera"])
def measured(request):
    fs, seconds = request.param
    return measure(pulse(fs, seconds), fs, PERSON).features


def test_the_catalogue_has_every_number_and_no_name_twice():
    numbers = [feature.number for feature in FEATURES if feature.number]
    assert numbers == sorted([*range(1, 108), 95])  # The paper's "percentile" is two values.
    assert len({feature.name for feature in FEATURES}) == len(FEATURES)


def test_features_1_to_75_are_those_of_the_closed_form(exact, measured):
    """The closed form lacks the 12 Hz low-pass, which moves the second derivative by a few percent."""
    assert len(exact) == 75
    assert {number: measured[NUMBERED[number]] for number in exact} == pytest.approx(exact, rel=0.05)


def test_features_102_to_107_describe_the_person(measured):
    values = [measured[NUMBERED[number]] for number in range(102, 108)]
    assert values == pytest.approx([180, 81, 1, 41, 25, 60 / PERIOD], rel=2e-3)


def test_feet_and_peaks_are_levels_of_the_signal_as_given(measured):
    assert measured["foot_mean"] == pytest.approx(OFFSET, abs=0.01 * GAIN)
    assert measured["peak_mean"] == pytest.approx(pulse(1000.0, 1.0).max(), abs=0.04 * GAIN)


def test_the_later_apg_waves_are_those_of_the_landmarks():
    x = pulse(125.0, 6.0)
    expected = ppgjax.signal.find_landmarks(x, 125.0)[["c_a", "d_a", "e_a", "ageing_index"]].median().to_dict()
    features = measure(x, 125.0).features
    assert {name: features[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("fs", "seconds"), [(30.0, 60.0), (1000.0, 8.0)])
def test_features_76_to_91_and_101_of_three_tones(fs, seconds):
    features = measure(tones(fs, seconds), fs).features
    # The Hann window of 8 s spreads each tone into this shape.
    hz = np.arange(0, 10.01, 0.02)
    lobes = [a * (np.sinc(u := 8 * (hz - f)) + (np.sinc(u - 1) + np.sinc(u + 1)) / 2) for f, a in TONES.items()]
    spectrum = np.sqrt(np.square(lobes).sum(axis=0))
    low, high = spectrum[hz <= 2].sum() * 0.02, spectrum[(hz >= 2) & (hz <= 5)].sum() * 0.02
    values = [3, 1.5, 0.5, 1.2, 2.4, 3.6, low, high, low / high, 2, 6, 1 / 2, 1 / 3, 1.2, 3, 9 / (9 + 2.25 + 0.25)]
    expected = dict(enumerate(values, 76)) | {101: scipy.stats.entropy(spectrum**2) / np.log(len(hz))}
    assert {number: features[NUMBERED[number]] for number in expected} == pytest.approx(expected, rel=0.01)


def test_the_periodogram_of_the_intervals_is_scipys():
    rng = np.random.default_rng(0)
    times, values = rng.uniform(0.5, 1.2, 700).cumsum(), rng.normal(size=700)
    expected = scipy.signal.lombscargle(times, values, 2 * np.pi * BREATHING_HZ)
    np.testing.assert_allclose(_lomb_scargle(times, values, len(BREATHING_HZ)), expected, rtol=1e-7)


def test_breathing_is_not_the_first_peak_and_side_lobes_are_no_peaks():
    features = measure(tones(50.0, 30.0, {0.25: 5.0, 1.2: 3.0}), 50.0).features
    assert (features["freq1"], features["fmax"]) == pytest.approx((1.2, 1.2))
    assert np.isnan([features["peak2"], features["freq3"], features["peak1_over_peak2"]]).all()


def test_features_92_to_100_of_a_skewed_distribution():
    """The square of a uniform ramp, whose distribution function is the square root."""
    features = measure(((np.arange(20_000) + 0.5) / 20_000) ** 2, 1000.0).features
    variance, shares = 4 / 45, np.diff(np.sqrt(np.linspace(0, 1, 17)))
    expected = {
        "mean": 1 / 3,
        "median": 1 / 4,
        "sd": variance**0.5,
        "percentile25": 1 / 16,
        "percentile75": 9 / 16,
        "mean_absolute_deviation": 4 / (9 * 3**0.5),
        "iqr": 1 / 2,
        "skewness": 16 / 945 / variance**1.5,
        "kurtosis": -6 / 7,
        "shannon_entropy": -(shares * np.log2(shares)).sum(),
    }
    assert list(expected) == [feature.name for feature in FEATURES if feature.number in range(92, 101)]
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_harmonics_are_those_of_the_fourier_series():
    t, series = np.arange(1500) / 100, {2: (0.4, -0.5), 3: (0.15, -1.0), 4: (0.05, -0.8), 5: (0.02, -1.2)}
    angle = 2 * np.pi * t / 1.2
    x = np.sin(angle) + sum(size * np.sin(order * angle + phase) for order, (size, phase) in series.items())
    features = measure(x, 100.0).features
    for order, (size, phase) in series.items():
        smoothing = np.exp(-2 * (np.pi * SMOOTHING_S / 1.2) ** 2 * (order**2 - 1))
        assert features[f"harmonic{order}"] == pytest.approx(size * smoothing, rel=0.03)
        assert features[f"phase{order}"] == pytest.approx(phase, abs=0.03)


@pytest.mark.parametrize("fs", [30.0, 250.0])
def test_variability_and_breathing_rate_of_known_intervals(fs):
    starts = [0.0]
    while starts[-1] < 60:
        starts.append(starts[-1] + 0.92 + 0.05 * np.sin(2 * np.pi * 0.23 * starts[-1]))
    t = np.arange(round((starts[-1] + 0.5) * fs)) / fs
    features = measure(bells(t, np.array(starts)), fs).features
    rr = 1000 * np.diff(starts)[:-1]
    steps, axes = np.diff(rr), np.sqrt(np.linalg.eigvalsh(np.cov(rr[:-1], rr[1:])))
    expected = {"ibi": rr.mean(), "sdnn": rr.std(ddof=1), "sdsd": steps.std(ddof=1), "rmssd": np.mean(steps**2) ** 0.5}
    expected |= {"hr_mad": scipy.stats.median_abs_deviation(rr), "sd1": axes[0], "sd2": axes[1], "breathing_rate": 13.8}
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=0.02)
    shares = [np.mean(np.abs(steps) > limit) for limit in (20, 50)]
    assert [features["pnn20"], features["pnn50"]] == pytest.approx(shares, abs=0.04)


def test_gaps_and_missed_beats_add_no_variability():
    times = np.delete(0.8 * np.arange(40), 10) + np.where(np.arange(39) >= 25, 0.1, 0)
    rhythm = rhythm_quantities(times, np.arange(39) != 25)
    assert (rhythm["ibi"], rhythm["sdnn"], rhythm["rmssd"]) == pytest.approx((800, 0, 0), abs=1e-6)
    assert "breathing_rate" not in rhythm


def test_units_say_how_each_feature_follows_the_gain():
    x = pulse(125.0, 6.0) + np.random.default_rng(0).normal(0, 0.1, 750)
    plain, scaled = (pd.Series(measure(gain * x, 125.0, PERSON).features) for gain in (1.0, 1e-6))
    powers = [-1 if feature.unit.endswith("/au") else int(feature.unit.startswith("au")) for feature in FEATURES]
    np.testing.assert_allclose(scaled, plain * 1e-6 ** np.array(powers), rtol=1e-5)


def test_a_gap_changes_no_feature_of_the_beat():
    x = pulse(125.0, 20.0)
    whole = measure(x, 125.0, PERSON)
    x[1000:1300] = np.nan
    broken = measure(x, 125.0, PERSON)
    names = [NUMBERED[number] for number in range(1, 92)] + ["foot_mean", "peak_mean"]
    assert broken.beats < whole.beats
    np.testing.assert_allclose(*([each.features[name] for name in names] for each in (broken, whole)), rtol=0.03)


def test_what_cannot_be_computed_is_missing():
    features = pd.Series(measure(pulse(1000.0, 2.1, [(1.0, 0.3, 0.08)]), 1000.0, {"weight": 0.0}).features)
    lacking = {"y", "z", "t2", "t3", "dt", "area1"}
    dicrotic = [feature.name for feature in FEATURES if lacking & set(feature.definition.strip("()").split())]
    personal = [feature.name for feature in FEATURES if feature.personal]
    assert features[[*dicrotic, *personal, "sdnn", "rmssd", "pnn50", "breathing_rate"]].isna().all()
    assert features[["systolic_peak", "width50", "peak_interval", "b2_over_a2", "heart_rate", "fmax"]].notna().all()


@pytest.mark.parametrize("x", [np.zeros(500), np.arange(500.0), np.full(500, np.nan), np.full(500, np.inf), np.ones(1)])
@pytest.mark.filterwarnings("error")
def test_a_signal_without_a_pulse_has_no_feature_of_one(x):
    features, beats, shape = measure(x, 100.0)
    assert beats == 0
    assert np.isnan([*shape, *(features[NUMBERED[number]] for number in [*range(1, 92), 101, 107])]).all()


@pytest.mark.parametrize("person", [{"height": 1.8}, {"sex": 1.0}, {"age": "old"}])
def test_a_person_in_other_units_is_refused(person):
    with pytest.raises(InputError, match=next(iter(person))):
        measure(pulse(125.0, 3.0), 125.0, person)
