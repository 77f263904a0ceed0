"""However a table is spelt, it reads as what was written; whatever the bytes, nothing but InputError is raised."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgjax
from ppgjax.io.readers import cells, files, mending

ROWS = 60
dialects = st.fixed_dictionaries(
    {
        "marks": st.sampled_from(
            [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (" ", ".")]
        ),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
        "titles": st.lists(
            st.sampled_from(["", "Müller, Zoë", "# export 2", "Date: 2024-03-01", 'a 5" probe']), max_size=3
        ),
        "name": st.sampled_from(["ppg", "PPG", "Pleth", "PLETH_1", "BVP", "ppgSignal", "IR"]),
        "others": st.lists(st.sampled_from(["ECG", "temp", "accX"]), unique=True),
        "place": st.integers(0, 4),
        "footer": st.sampled_from([[], [""], ["", "End of export"]]),
    }
    | dict.fromkeys(["timed", "declared", "units", "quoted", "trailing", "gzipped"], st.booleans())
)
samples = st.builds(
    lambda seed, size: np.random.default_rng(seed).integers(-size, size, ROWS), st.integers(0), st.integers(5, 10**7)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "export.txt"


def spelt(values, dialect):
    separator, decimal = dialect["marks"]
    columns = [("time", "s", np.arange(ROWS) / 50)] * dialect["timed"]
    columns += [(name, "mV", np.cos(np.arange(ROWS)).round(2)) for name in dialect["others"]]
    columns.insert(dialect["place"], (dialect["name"], "a.u.", values))
    names, units, numbers = zip(*columns, strict=True)
    body = [[str(value).replace(".", decimal) for value in row] for row in zip(*numbers, strict=True)]
    rows = [
        [f'"{cell}"' if dialect["quoted"] else cell for cell in row]
        for row in [names, *[units] * dialect["units"], *body]
    ]
    lines = [separator.join(row) + separator * dialect["trailing"] for row in rows]
    declared = [f"sep={separator}"] * (dialect["declared"] and separator != " ")
    data = (
        dialect["newline"].join([*declared, *dialect["titles"], *lines, *dialect["footer"]]).encode(dialect["encoding"])
    )
    return gzip.compress(data) if dialect["gzipped"] else data


@settings(max_examples=60)
@given(samples, st.sampled_from([1, 100, 1000]), st.sets(st.integers(0, ROWS - 1), max_size=5), dialects)
def test_what_was_written_is_read(path, counts, scale, missing, dialect):
    values = counts / scale
    values[list(missing)] = np.nan
    path.write_bytes(spelt(values, dialect))
    recording = ppgjax.read(path, None if dialect["timed"] else 50, polarity="upright")
    assert recording.fs == 50
    assert ("ecg" in recording.signals) == ("ECG" in dialect["others"])
    np.testing.assert_array_equal(recording.signals["ppg"], mending.bridged(values, 50.0, 0.05)[0])


@settings(max_examples=60)
@given(
    dialects,
    st.integers(0, 400),
    st.integers(0, 400),
    st.binary(max_size=8) | st.text(',;"\n\t -.:e19').map(str.encode),
)
def test_damage_gives_a_recording_or_one_line_of_advice(path, dialect, start, length, junk):
    data = spelt(np.arange(ROWS) % 7 * 1.5, dialect | {"gzipped": False})
    path.write_bytes(data[:start] + junk + data[start + length :])
    try:
        outcome = ppgjax.read(path, 50, polarity="upright")
    except ppgjax.InputError as error:
        outcome = error
    if isinstance(outcome, ppgjax.InputError):
        assert "\n" not in str(outcome)
        assert outcome.__cause__ is None, "a fault of the reader's own was passed off as damage"
    else:
        assert np.isfinite(outcome.signals["ppg"]).any()


@given(st.floats(-1e9, 1e9), st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]))
def test_a_number_in_any_locale(value, marks):
    text = f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert cells.number(text) == float(f"{value:.2f}")


@given(st.lists(st.text("0123456789.,-+e_ ", max_size=6), max_size=5))
def test_the_quick_way_agrees_with_the_careful_one(texts):
    np.testing.assert_array_equal(cells.numbers(texts), [cells.number(text) for text in texts])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_short_tables_keep_their_letters(encoding):
    for word in ["Zoë", "ÄÖÜ", "°C", "±", "É", "120\u00a0mmHg", "Œuf’s €", "São João"]:
        for text in (f"{word};b\n1;2\n3;{word}\n", "Date;Time;Note\n" + f"2024-03-14;08:31;{word}\n" * 9):
            assert files.decoded(text.encode(encoding)) == text
