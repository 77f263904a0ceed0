"""The quick way through a long table gives what the careful way gives."""

import itertools

import numpy as np
import pytest

import ppgjax
from ppgjax.io.readers import columns, plain, text
from ppgjax.io.readers.contents import Notes
from ppgjax.signal import quality

ROWS = {
    "commas": "{s},{p}",
    "one column": "{p}",
    "decimal commas": "{ms};{p},5;",
    "quotes and words": '"{s}","{p}",rest',
    "spaces": "{s} {p}",
    "missing values": "{s}\t{rare}\t{p}",
    "three decimals": "{ms},1.{milli:03}",
    "iso": "2024-03-01 10:00:0{s:.3f},{p}",
    "iso with a zone": "2024-03-01T10:00:0{s:.3f}+02:00,{p}",
    "time of day": "10:00:0{s:.3f},{p}",
}
ODD = ["", "oops", "1,2,3,4", "5", ",", "NaN,NaN", "7,1.000", "7,998", '7,"8', '7,8,"a', " 7  8", "7;1.5;", "7,1_0"]
ODD += ["NaN", '""', '"",""']


def table(row):
    values = ({"s": i / 125, "ms": 8 * i, "milli": 8 * i % 1000, "p": 900 + i % 97} for i in range(300))
    return [row.format(**v, rare="" if v["ms"] % 80 else 70) for v in values]


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    """Asserts that they agree on lines that follow a clean start, and returns whether the quick way took them."""
    answers, parse = [], plain.parse
    monkeypatch.setattr(plain, "parse", lambda *given: answers.append(parse(*given)) or answers[-1])
    monkeypatch.setattr(text, "_FIRST_BLOCK_LINES", 150)
    monkeypatch.setattr("ppgjax.io.readers.layout._HEAD_ROWS", 100)

    def compare(lines):
        (path := tmp_path / "a.csv").write_text("\n".join(lines))
        found = []
        for fewest in (1, 10**9):
            monkeypatch.setattr(columns, "_FEWEST_PLAIN_CHARACTERS", fewest)
            found.append((columns.read_text(path, notes := Notes("a")), notes))
        (quick, quick_notes), (careful, careful_notes) = found
        assert quick_notes == careful_notes
        for a, b in zip(quick, careful, strict=True):
            assert a.doubt == b.doubt
            np.testing.assert_allclose(a.values, b.values, rtol=4e-16 * a.is_clock)
        return bool(answers) and answers[-1] is not None

    return compare


@pytest.mark.parametrize("style", ROWS)
def test_clean_rows_take_the_quick_way(both_ways, style):
    assert both_ways(table(ROWS[style]))


@pytest.mark.parametrize("style", ROWS)
def test_odd_rows_change_nothing(both_ways, style):
    lines = table(ROWS[style])
    taken = [
        both_ways([*lines[:place], odd, *lines[place:]]) for odd, place in zip(ODD, itertools.cycle([150, 220, 300]))
    ]
    assert not all(taken)


def test_the_polarity_of_a_long_recording_takes_only_minutes_of_it(tmp_path, pulse, monkeypatch):
    judged, orientation = [], quality.orientation
    monkeypatch.setattr(quality, "orientation", lambda x, fs: judged.append(len(x)) or orientation(x, fs))
    np.save(tmp_path / "a.npy", -np.tile(pulse, 180))
    assert ppgjax.read(tmp_path / "a.npy", 125).inverted
    assert sum(judged) < 11 * 60 * 125
