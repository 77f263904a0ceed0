"""`ppgjax download`, against a mirror on loopback."""

import hashlib
import json
import shutil

import filelock
import pytest
from ml_collections import ConfigDict

import ppgjax
from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.data.download import folders, publishers, sets, transfer
from ppgjax.data.mixing import AS_SAVED
from ppgjax.data.sources import open_source
from tests import mirror as made_up

LINE, BOTH = "Right radial", ("PLETH", "ART")
CINC, FIRST = ["a103l", "a104s", "b124s"], "training/a103l.mat"
ZIP = publishers.UCI_ZIP


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(transfer, "RETRY", transfer.RETRY.new(backoff_factor=0))


@pytest.fixture
def cinc(mirror):
    mirror.publish(made_up.cinc2015(CINC), "SHA256SUMS", "training/")
    return mirror


def read(name, path=""):
    source = open_source(ConfigDict({"name": name, "path": str(path)} | AS_SAVED))
    return [source.read(index) for index in range(len(source))]


def names(name):
    return [recording.name for recording in read(name)]


def starts(mirror, file):
    return [start for name, start in mirror.requests if name == file]


def kept(folder):
    return sorted(file.name for file in folder.rglob("*") if file.is_file() and file.name != "lock")


def test_the_command_tells_first_and_prints_the_flags(cinc, capsys, tmp_path):
    assert main(["download", "cinc2015", "--from", f"{cinc.url}/", "--to", str(tmp_path / "my set")]) == 0
    out, err = capsys.readouterr()
    assert out == f"--config.data.name=cinc2015 --config.data.path='{tmp_path / 'my set'}'\n"
    places = [err.index(words) for words in ("about 400MB", "ODC-By", "Clifford et al. 2015", "100%")]
    assert places == sorted(places)
    assert [list(recording.signals) for recording in read("cinc2015")] == [["ppg", "ecg", "abp"]] * 3


@pytest.mark.parametrize("name", sets.SETS)
def test_a_missing_set_gives_the_command_and_downloads_nothing(mirror, name):
    assert set(sets.SETS) == set(folders.NAMES)
    with pytest.raises(InputError, match=f"run `ppgjax download {name}`"):
        read(name)
    assert not mirror.requests


def test_bidmc_has_its_people_and_none_of_its_copies(mirror, tmp_path):
    mirror.publish(made_up.bidmc(tmp_path, ["s01182", "s01241", "s01182"]))
    assert len(kept(ppgjax.download("bidmc", mirror=mirror.url))) == 6
    assert [(each.subject, each.labels["age"], len(each.signals)) for each in read("bidmc")] == [
        ("s01182", 88, 3),
        ("s01241", 88, 3),
        ("s01182", 88, 3),
    ]


def test_ppg_bp_must_be_the_published_zip_unless_the_mirror_lists_its_own(mirror, caplog):
    mirror.publish(files := made_up.ppg_bp(2), sums=None)
    with pytest.raises(InputError, match="does not match its checksum"):
        ppgjax.download("ppg_bp", mirror=mirror.url)
    assert kept(folders.default_folder("ppg_bp")) == []
    mirror.publish(files)
    folder = ppgjax.download("ppg_bp", mirror=mirror.url)
    assert "is not the published one" in caplog.text
    (folder / "Data File/0_subject/1_1.txt").write_text("damaged")
    ppgjax.download("ppg_bp", mirror=mirror.url)
    assert len(starts(mirror, publishers.PPG_BP_ZIP)) == 3
    assert [recording.labels["diabetes"] for recording in read("ppg_bp")] == ["yes"] * 3 + ["no"] * 3


def test_figshare_and_mendeley_are_asked_where_their_files_are(mirror, monkeypatch):
    [archive], workbooks = made_up.hb_ppg().values(), made_up.real_world_ppg()
    figshare = {"files": [{"name": "Hb_PPG_Dataset.zip", "download_url": f"{mirror.url}/1"}]}
    mendeley = [
        {"filename": x, "content_details": {"download_url": f"{mirror.url}/{x}", "sha256_hash": sha256.hexdigest()}}
        for x, sha256 in ((x, hashlib.sha256(content)) for x, content in workbooks.items())
    ]
    lists = {"hb_ppg": json.dumps(figshare).encode(), "real_world_ppg": json.dumps(mendeley).encode()}
    monkeypatch.setattr(publishers, "HB_PPG_MD5", hashlib.md5(archive).hexdigest())
    for name, listed in lists.items():
        monkeypatch.setitem(sets.SETS, name, sets.SETS[name]._replace(address=f"{mirror.url}/{name}"))
        mirror.files = {name: b"<html>Please log in"}
        with pytest.raises(InputError, match="does not list the set's files"):
            ppgjax.download(name)
        mirror.files = {name: listed, "1": archive, **workbooks}
        ppgjax.download(name)
    assert [each.labels["age"] for each in [*read("hb_ppg"), *read("real_world_ppg")]] == [24, 36, 36]


def test_real_world_ppg_from_a_mirror(mirror):
    mirror.publish(made_up.real_world_ppg())
    assert kept(ppgjax.download("real_world_ppg", mirror=mirror.url)) == ["test8.xlsx", "train8.xlsx"]


@pytest.mark.parametrize("member", ["../../outside.txt", "{}/outside.txt"])
def test_nothing_is_unpacked_outside_the_folder(mirror, tmp_path, member):
    files = {"Data File/2_1.txt": "1", member.format(tmp_path): "1"}
    mirror.publish({publishers.PPG_BP_ZIP: made_up.zipped(files), ZIP: made_up.zipped(files)})
    for name, message in (("ppg_bp", "outside its folder"), ("uci", "holds no Part_1.mat")):
        with pytest.raises(InputError, match=message):
            ppgjax.download(name, tmp_path / "sets" / name, mirror=mirror.url)
    assert kept(tmp_path) == []


def test_more_records_add_to_fewer_and_damage_is_mended(cinc, tmp_path, caplog):
    folder = ppgjax.download("cinc2015", tmp_path / "cinc", 1, cinc.url)
    assert names("cinc2015") == ["training/a103l"]
    assert ppgjax.download("cinc2015", records=2, mirror=cinc.url) == folder
    assert (len(names("cinc2015")), starts(cinc, FIRST)) == (2, [0])
    (folder / FIRST).write_bytes(b"damaged")
    ppgjax.download("cinc2015", records=1, mirror=cinc.url)
    assert (folder / FIRST).read_bytes() == cinc.files[FIRST]
    assert "holds 2 records and not 1" in caplog.text


def test_a_part_of_vitaldb_has_the_tracks_and_the_whole_has_every_case(mirror, tmp_path):
    pytest.importorskip("vitaldb")
    cases = [("", ["PLETH"]), (LINE, ["ART"]), (LINE, BOTH), ("", ["PLETH", "FEM"]), (LINE, BOTH)]
    mirror.publish(made_up.vitaldb(tmp_path, cases))
    ppgjax.download("vitaldb", records=2, mirror=mirror.url)
    assert (names("vitaldb"), starts(mirror, "vital_files/0001.vital")) == (["0003", "0005"], [])
    ppgjax.download("vitaldb", records=9, mirror=mirror.url)
    assert [(each.subject, len(each.signals)) for each in read("vitaldb")] == [("103", 2), ("104", 2), ("105", 2)]
    assert [len(starts(mirror, f"vital_files/000{n}.vital")) for n in range(1, 6)] == [1] * 5
    assert len(kept(ppgjax.download("vitaldb", mirror=mirror.url) / "vital_files")) == 5


@pytest.mark.parametrize(
    ("faults", "honours_range", "expected"),
    [
        (["503", "429", "500"], True, [0, 0, 0, 0]),
        ([500, 0, 0, 700, "502", 100], True, [0, 500, 500, 500, 1200, 1200, 1300]),
        ([500, 300, 700], False, [0, 500, 500, 700]),
        (["flip"], True, [0, 0]),
        ([500, "flip"], True, [0, 500, 0]),
    ],
)
def test_passing_faults_are_overcome(cinc, faults, honours_range, expected):
    cinc.faults, cinc.honours_range = {FIRST: faults.copy(), "training/SHA256SUMS": [70]}, honours_range
    folder = ppgjax.download("cinc2015", mirror=cinc.url)
    assert (folder / FIRST).read_bytes() == cinc.files[FIRST]
    assert (starts(cinc, FIRST), len(names("cinc2015"))) == (expected, 3)


@pytest.mark.parametrize(
    ("faults", "message", "start"),
    [(["flip"] * 2, "checksum", 0), (["503"] * 5, "503", 0), (["404"], "404", 0), ([900, 0, 0, 0], "breaking", 900)],
)
def test_half_a_download_is_refused_until_the_next_run_ends_it(cinc, tmp_path, faults, message, start):
    last, folder = "training/b124s.mat", tmp_path / "cinc"
    cinc.faults[last] = faults.copy()
    with pytest.raises(InputError, match=message):
        ppgjax.download("cinc2015", folder, mirror=cinc.url)
    assert not (folder / last).exists()
    for name, path in (("cinc2015", folder), ("wfdb", folder / "training")):
        with pytest.raises(InputError, match=f"not finished; run `ppgjax download cinc2015 --to {folder} --from http"):
            read(name, path)
    ppgjax.download("cinc2015", folder, mirror=cinc.url)
    assert (starts(cinc, last)[-1], len(names("cinc2015"))) == (start, 3)


def test_a_run_that_fetches_nothing_leaves_a_finished_set_usable(cinc):
    ppgjax.download("cinc2015", records=1, mirror=cinc.url)
    with pytest.raises(InputError, match="404"):
        ppgjax.download("cinc2015", mirror=f"{cinc.url}/mistyped")
    assert len(names("cinc2015")) == 1


def test_ucis_first_part_arrives_from_a_server_that_always_cuts_the_stream(mirror):
    mirror.publish(made_up.uci(), sums=None)
    mirror.faults[ZIP], mirror.honours_range = [len(mirror.files[ZIP]) // 3] * 4, False
    with pytest.raises(InputError, match="keeps breaking off"):
        ppgjax.download("uci", mirror=mirror.url)
    with pytest.raises(InputError, match="not finished"):
        read("uci")
    folder = ppgjax.download("uci", records=10, mirror=mirror.url)
    assert (names("uci"), len(mirror.requests)) == (["part01/0000"], 4)
    (folder / "Part_1.mat").write_bytes(b"damaged")
    mirror.faults[ZIP] = ["flip", 30_000]
    ppgjax.download("uci", mirror=mirror.url)
    assert (len(names("uci")), starts(mirror, ZIP)[4:]) == (4, [0, 0, 30_000])
    assert ZIP not in kept(folder)


def test_mistakes_get_one_line(mirror, tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    mistakes = {
        "pulsedb": "choose from uci",
        "ppg_bp --records 3": "only whole",
        "bidmc --records 0": "1 or more",
        "bidmc --from copies/bidmc": "http://",
        f"bidmc --to {tmp_path}": "new or empty folder",
        f"bidmc --to {tmp_path}/notes.txt": "new or empty folder",
        "bidmc --to gs://bucket": "on a disk",
    }
    for words, remedy in mistakes.items():
        assert main(["download", "--from", mirror.url, *words.split()]) == 2
        [line] = capsys.readouterr().err.splitlines()
        assert remedy in line
    lock = filelock.FileLock(folders.default_folder("bidmc") / ".download-bidmc/lock")
    with lock, pytest.raises(InputError, match="another download"):
        ppgjax.download("bidmc", mirror=mirror.url)
    assert not mirror.requests


def test_a_run_stores_the_folder_keeps_to_it_and_finds_it_again(mirror, tiny, tmp_path):
    mirror.publish(made_up.ppg_bp(12))
    first, config = ppgjax.download("ppg_bp", mirror=mirror.url), tiny(data__name="ppg_bp", train__epochs=1)
    run = ppgjax.train(config, tmp_path / "run")
    assert run.config.data.path == str(first)
    second = ppgjax.download("ppg_bp", tmp_path / "second", mirror=mirror.url)
    (second / "Data File/0_subject/1_1.txt").unlink()
    assert ppgjax.train(config, tmp_path / "run").config.data.path == str(first)
    shutil.rmtree(first)
    with pytest.raises(InputError, match="files differ"):
        ppgjax.evaluate(tmp_path / "run")
    ppgjax.download("ppg_bp", mirror=mirror.url)
    assert ppgjax.evaluate(tmp_path / "run")["test"] == run.metrics["test"]
    assert main(["report", str(tmp_path / "run"), "--by", "diabetes", "--out", str(tmp_path / "by")]) == 0
    assert "\nsbp,diabetes," in (tmp_path / "by/subgroups.csv").read_text()
    shutil.rmtree(second)
    with pytest.raises(InputError, match="run `ppgjax download ppg_bp`"):
        ppgjax.evaluate(tmp_path / "run")


def test_a_further_set_needs_no_path(cinc, tiny):
    config = tiny(data__also=("cinc2015",), data__seed=1)
    with pytest.raises(InputError, match="run `ppgjax download cinc2015`"):
        ppgjax.dataset(config)
    ppgjax.download("cinc2015", mirror=cinc.url)
    assert "cinc2015:training/a103l" in set(ppgjax.dataset(config).table.subject)
