import dataclasses
import importlib
import linecache
import os
import pickle
import shutil
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from experiments import configs
from ppgjax import InputError, Recording
from ppgjax.data import builder, code, digests
from ppgjax.data.examples import prepare
from ppgjax.data.shards import Shard
from ppgjax.data.sources import Source, open_source
from ppgjax.data.windows import Window
from ppgjax.runs.method import make_task

CACHED = ["array-0.npy", "arrays.json", "complete", "fingerprints.parquet", "table.parquet", "tally.json"]


class Files(Source):
    """A number in each file, which is also the level of its signal."""

    def __init__(self, folder):
        self.files, self.reads = sorted(folder.glob("*.txt")), 0

    def __len__(self):
        return len(self.files)

    def read(self, index):
        self.reads += 1
        file = self.files[index]
        if not file.read_text().isdigit():
            raise InputError(f"{file.stem}: not a number")
        return Recording({"ppg": 100 * int(file.read_text()) + np.arange(40.0)}, 1, file.stem, file.stem)


class Tiles:
    def __init__(self, settings=None):
        self.settings = settings or configs.get("vgtl_bp").task

    def examples(self, recording, most):
        windows = Window(recording.signals, 1.0, 0.0).tile(10)[:most]
        return ((w, "last" if w.start == 30 else {"first": w.signals["ppg"][0]}) for w in windows)

    def prepare(self, windows):
        return {"x": np.array([window.signals["ppg"] for window in windows], np.float32)}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PPGJAX_CACHE", str(tmp_path / "cache"))
    for name, text in zip("abcde", ["1", "broken", "2", "1", "3"], strict=True):
        (tmp_path / f"{name}.txt").write_text(text)
    return tmp_path


@pytest.mark.parametrize("shard_bytes", [1, 1000])
def test_arrays_match_their_rows_and_all_that_is_left_out_is_counted(folder, monkeypatch, shard_bytes):
    monkeypatch.setattr(builder, "SHARD_BYTES", shard_bytes)
    examples = prepare(Files(folder), Tiles(), configs.get("vgtl_bp").data)
    assert list(examples.table["first"]) == [100, 110, 120, 200, 210, 220, 300, 310, 320]
    np.testing.assert_array_equal(examples.inputs(examples.table.index.to_numpy())["x"][:, 0], examples.table["first"])
    assert examples.tally.dropped == {"last": 4, "duplicate": 3}
    assert examples.tally.skipped == {"not a number": ["b"]}
    assert sorted(file.name for file in folder.glob("cache/simulated-*/*")) == CACHED


def test_the_cache_follows_files_and_settings_but_not_the_split(folder):
    config = configs.get("vgtl_bp")

    def rebuilt():
        source = Files(folder)
        prepare(source, Tiles(config.task), config.data)
        return source.reads > 0

    assert rebuilt()
    config.data.split = "example"
    assert not rebuilt()
    config.task.samples = 100
    assert rebuilt()
    (folder / "a.txt").write_text("7")
    assert rebuilt()


def test_runs_that_share_a_cache_prepare_it_once(folder):
    sources = [Files(folder) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda source: prepare(source, Tiles(), configs.get("vgtl_bp").data), sources))
    assert sorted(source.reads for source in sources) == [0, 0, 5]
    assert [examples.inputs(np.array([3]))["x"][0, 0] for examples in results] == [200] * 3


def test_a_cap_spreads_over_the_records(folder):
    config = configs.get("vgtl_bp")
    config.data.max_examples = 5
    assert list(prepare(Files(folder), Tiles(config.task), config.data).table["first"]) == [100, 110, 200, 210]


def test_a_set_with_nothing_usable_says_why(folder):
    for file in folder.glob("*.txt"):
        file.write_text("broken")
    with pytest.raises(InputError, match=r"no usable example.*5 records.*not a number"):
        prepare(Files(folder), Tiles(), configs.get("vgtl_bp").data)


@pytest.mark.parametrize("way", [{"workers": 2}, {"beam": ("--runner=FnApiRunner",)}], ids=["workers", "beam"])
def test_preparing_in_parallel_gives_the_same_examples(tmp_path, monkeypatch, way):
    if "beam" in way:  # FnApiRunner is the direct runner that needs no download.
        pytest.importorskip("apache_beam", reason="needs the beam extra")
    monkeypatch.setattr(builder, "SHARD_RECORDS", 3)
    config = configs.get("vgtl_bp:ppg_only")
    config.data.update(subjects=5, seconds=8.0)
    config.task.sbp_limits = (80.0, 125.0)

    def prepared(cache):
        monkeypatch.setenv("PPGJAX_CACHE", str(tmp_path / cache))
        return prepare(open_source(config.data), make_task(config).sealed(), config.data)

    alone = prepared("alone")
    config.data.update(way)
    together = prepared("together")
    pd.testing.assert_frame_equal(alone.table, together.table)
    rows = alone.table.index.to_numpy()
    np.testing.assert_array_equal(alone.inputs(rows)["counts"], together.inputs(rows)["counts"])
    assert alone.tally == together.tally
    assert alone.tally.dropped["pressure limits"]


def test_arrays_of_any_type_and_shape_come_back_as_they_were_given(folder):
    class Kinds(Tiles):
        def prepare(self, windows):
            x = super().prepare(windows)["x"]
            kinds = {"half": x.astype(np.float16), "flag": x[:, 0] > 150, "a/b": np.asfortranarray(x.astype(int))}
            return kinds | {"wide": x.repeat(500, 1).reshape(-1, 2, 2500), "none": x[:, :0]}

    examples = prepare(Files(folder), Kinds(), configs.get("vgtl_bp").data)
    table = examples.table.iloc[[8, 0, 4, 4]]
    expected = Kinds().prepare([Window({"ppg": first + np.arange(10)}, 1.0, 0.0) for first in table["first"]])
    inputs = examples.inputs(table.index.to_numpy())
    assert inputs.keys() == expected.keys()
    for name, array in expected.items():
        np.testing.assert_array_equal(inputs[name], array, strict=True)


@pytest.mark.parametrize("damage", ["cut", "removed", "overwritten"])
def test_a_damaged_file_is_made_again(folder, damage):
    for name in CACHED if damage == "cut" else CACHED[:1]:
        prepare(Files(folder), Tiles(), configs.get("vgtl_bp").data)
        (file,) = folder.glob(f"cache/simulated-*/{name}")
        content = file.read_bytes()
        file.unlink()
        if damage != "removed":
            file.write_bytes(content[:-8] + bytes(8) * (damage == "overwritten"))
            os.utime(file, (0, 0))  # The clock may not have ticked since the file was made.
        examples = prepare(Files(folder), Tiles(), configs.get("vgtl_bp").data)
        assert examples.inputs(examples.table.index.to_numpy())["x"][-1].tolist() == list(range(320, 330))
        assert examples.tally.skipped == {"not a number": ["b"]}


@pytest.mark.parametrize("sampled", [False, True])
def test_a_copy_of_the_data_and_of_the_cache_elsewhere_is_not_prepared_again(folder, monkeypatch, sampled):
    monkeypatch.setattr(digests, "BLOCK_BYTES", 1)
    monkeypatch.setattr(digests, "BLOCKS", 1 if sampled else 64)
    config, copied = configs.get("vgtl_bp").data, folder.with_name(f"{folder.name}-copy")
    first = prepare(Files(folder), Tiles(), config)
    shutil.copytree(folder, copied, copy_function=shutil.copyfile)
    monkeypatch.setenv("PPGJAX_CACHE", str(copied / "cache"))
    config.path = str(copied)
    second = prepare(source := Files(copied), Tiles(), config)
    assert source.reads == 0
    pd.testing.assert_frame_equal(first.table, second.table)


@pytest.mark.parametrize("max_examples", [0, 99])
def test_an_edit_of_a_large_file_at_the_same_size_and_time_is_noticed(folder, monkeypatch, max_examples):
    monkeypatch.setattr(digests, "BLOCK_BYTES", 1)
    monkeypatch.setattr(digests, "BLOCKS", 1)
    config = configs.get("vgtl_bp").data
    config.max_examples = max_examples
    for number in (10, 11):
        (folder / "a.txt").write_text(str(number))
        os.utime(folder / "a.txt", (0, 0))
        assert prepare(Files(folder), Tiles(), config).table["first"].iloc[0] == 100 * number


def test_rows_of_two_shapes_are_refused(folder, monkeypatch):
    class Ragged(Tiles):
        def prepare(self, windows):
            return {"x": np.zeros((len(windows), int(windows[0].signals["ppg"][0])))}

    monkeypatch.setattr(builder, "SHARD_BYTES", 1)
    with pytest.raises(InputError, match=r"'x' has rows of float64 \(100,\) and of float64 \(200,\)"):
        prepare(Files(folder), Ragged(), configs.get("vgtl_bp").data)


def test_a_label_of_two_kinds_is_refused(folder):
    class Mixed(Tiles):
        def examples(self, recording, most):
            return ((window, {"y": window.start or "none"}) for window, _ in super().examples(recording, most))

    with pytest.raises(InputError, match="'y' is a number for some"):
        prepare(Files(folder), Mixed(), configs.get("vgtl_bp").data)


def test_the_cache_follows_a_file_into_another_folder(folder):
    class ByFolder(Files):
        def read(self, index):
            return dataclasses.replace(super().read(index), subject=self.files[index].parent.name)

    def subjects(name):
        return set(prepare(ByFolder(folder / name), Tiles(), configs.get("vgtl_bp").data).table.subject)

    (folder / "ann").mkdir()
    (folder / "a.txt").rename(folder / "ann/a.txt")
    assert subjects("ann") == {"ann"}
    (folder / "ann").rename(folder / "bob")
    assert subjects("bob") == {"bob"}


@pytest.mark.parametrize(
    "helper",
    ["def label(): return {}", "VALUE = {}\ndef label(): return VALUE", "X = np.full(9, {})\nlabel = lambda: X[0]"],
)
def test_the_cache_follows_the_labelling_code_that_a_task_calls(folder, helper):
    cell = "class Mine(Tiles):\n def examples(self, *x): return ((w, {'y': label()}) for w, _ in super().examples(*x))"
    for value in (1, 2):
        notebook = {"Tiles": Tiles, "np": np, "__name__": "notebook"}
        exec(f"{helper.format(value)}\n{cell}", notebook)
        assert set(prepare(Files(folder), notebook["Mine"](), configs.get("vgtl_bp").data).table.y) == {value}


def test_a_module_counts_as_it_was_loaded_and_with_what_it_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(added, constant):
        (tmp_path / "its_task.py").write_text(f"def f():\n from its_helper import X\n return X + {added}")
        (tmp_path / "its_helper.py").write_text(f"X = {constant}")
        linecache.clearcache()
        for name in ("its_task", "its_helper"):
            sys.modules.pop(name, None)

    def loaded():
        return types.SimpleNamespace(own_code=[importlib.import_module("its_task").f])

    write(1, 1)
    first = code.code_digest(old := loaded())
    write(1, 2)
    assert code.code_digest(loaded()) != first
    write(2, 1)
    assert code.code_digest(old) != code.code_digest(loaded()) != first
    write("(1)  # Again.", 1)
    assert code.code_digest(loaded()) == first


EDITED = """
class Mine:
    {0}
    def label(self, x):
        {0}
        return max(x, {1}, key={2})  {3}
"""


@pytest.mark.parametrize("owner", ["ppgjax", "notebook"])
def test_the_code_counts_but_not_its_comments_or_docstrings(tmp_path, monkeypatch, owner):
    monkeypatch.setattr(code, "PACKAGE", tmp_path)
    monkeypatch.setattr(code, "_own_digest", code._own_digest.__wrapped__)

    def digest_of(*blanks):
        if owner == "ppgjax":
            (tmp_path / "vg").mkdir(exist_ok=True)
            (tmp_path / "vg" / "dense.py").write_text(EDITED.format(*blanks))
            return code.code_digest()
        cell, name = EDITED.format(*blanks), f"<cell {blanks}>"
        monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))  # As IPython does.
        exec(compile(cell, name, "exec"), notebook := {"__name__": "notebook"})
        return code.code_digest(notebook["Mine"]())

    same = [("", 1, "abs", ""), ("'Words.'", 1, "abs", ""), ("'Others.'", "(\n1)", "abs", "# A comment.")]
    assert len({digest_of(*blanks) for blanks in same}) == 1
    edits = [("", 1, "abs", ""), ("", 2, "abs", ""), ("", "'1'", "abs", ""), ("", 1, "int", ""), ("", 1, "abs", "- 1")]
    assert len({digest_of(*blanks) for blanks in edits}) == len(edits)


def test_a_cap_reads_only_a_dozen_records_of_a_slow_source(tmp_path):
    for number in range(40):
        (tmp_path / f"{number}.txt").write_text(str(number))
    config, source = configs.get("vgtl_bp:smoke"), Files(tmp_path)
    config.data.workers, source.slow_to_read = 1, True
    assert prepare(source, Tiles(), config.data).table.subject.nunique() == 12


@pytest.mark.parametrize(
    ("pid", "updates"), [(os.getpid(), []), (-1, [("jax_platforms", "cpu")])], ids=["this process", "another"]
)
def test_a_shard_keeps_any_other_process_off_the_accelerators(folder, monkeypatch, pid, updates):
    sent, made = pickle.dumps(Shard(Files(folder), Tiles(), [0], None, folder)), []
    monkeypatch.setattr(os, "getpid", lambda: pid)
    monkeypatch.setattr("jax.config.update", lambda *setting: made.append(setting))
    assert len(list(pickle.loads(sent)())) == 1
    assert made == updates


@pytest.mark.parametrize(("free_gib", "limit", "workers"), [(999, "max", 64), (9, "max", 4), (999, "1000000", 1)])
def test_workers_fit_the_memory(tmp_path, monkeypatch, free_gib, limit, workers):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: types.SimpleNamespace(available=free_gib << 30))
    monkeypatch.setattr(builder, "GROUPS", tmp_path, raising=False)
    monkeypatch.setattr(builder, "OWN_GROUPS", tmp_path / "own", raising=False)
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job").mkdir()
    (tmp_path / "job/memory.max").write_text(limit)
    assert builder._workers(-1, types.SimpleNamespace(slow_to_read=True)) == workers


class Labelled(Tiles):
    def examples(self, recording, most):
        return ((w, {name: recording.labels[name] for name in self.names}) for w, _ in super().examples(recording, 1))


@pytest.mark.parametrize(("names", "kept"), [(["sbp"], "a"), (["age"], "abc")])
def test_a_record_whose_sbp_is_not_above_its_dbp_gives_no_pressure(names, kept):
    labels = [{"sbp": sbp, "dbp": 80, "age": 50} for sbp in (120, 80, 70)]
    recordings = [
        Recording({"ppg": np.arange(10) + x["sbp"]}, 1, who, who, x) for who, x in zip("abc", labels, strict=True)
    ]
    task = Labelled()
    task.names, task.settings.targets = names, tuple(names)
    examples = prepare(open_source(None, recordings), task, configs.get("vgtl_bp").data)
    assert "".join(examples.table.subject) == kept
    assert ("2 records (b: SBP at or below DBP" in str(examples.tally)) == (kept == "a")


def test_nor_does_a_window_that_a_task_labels_so(folder):
    class Falling(Tiles):
        def examples(self, recording, most):
            return ((w, {"sbp": 100 - w.start, "dbp": 80}) for w, _ in super().examples(recording, most))

    examples = prepare(Files(folder), Falling(), configs.get("vgtl_bp").data)
    assert (set(examples.table.sbp), examples.tally.dropped["SBP at or below DBP"]) == ({90, 100}, 8)


def test_the_readers_warnings_are_counted_by_kind(folder, monkeypatch, caplog):
    class Doubted(Files):
        def read(self, index):
            return dataclasses.replace(super().read(index), warnings=[f"{index} blocks were doubled."] * index)

    monkeypatch.setattr(builder, "SHARD_BYTES", 1)
    examples = prepare(Doubted(folder), Tiles(), configs.get("vgtl_bp").data)
    assert examples.tally.warned == {"… blocks were doubled.": ["c", "d", "e"]}
    assert "3 records, such as c" in caplog.text
