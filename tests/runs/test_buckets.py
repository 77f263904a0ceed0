"""gs://, against an emulator on this machine."""

import json
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import ppgjax
from ppgjax import InputError
from ppgjax.data.examples import prepare
from ppgjax.data.simulator import simulate
from ppgjax.data.sources import open_source
from ppgjax.io import paths
from ppgjax.runs.method import make_task
from ppgjax.training import checkpoints
from ppgjax.training.lock import lock_folder

SERVER = """
import sys
from gcp_storage_emulator.server import create_server

create_server("127.0.0.1", int(sys.argv[1]), in_memory=True, default_bucket="b").run()
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture(scope="module")
def bucket():
    port = free_port()
    server = subprocess.Popen([sys.executable, "-c", SERVER, str(port)], stderr=subprocess.DEVNULL)
    for _ in range(300):
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                break
        time.sleep(0.1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
        patch.setenv("NO_GCE_CHECK", "true")
        yield "gs://b"
    server.kill()
    server.wait()


def pair(launch, workdirs, caches, **environment):
    words = [f"--coordinator=127.0.0.1:{free_port()}", "--processes=2"]
    each = enumerate(zip(workdirs, caches, strict=True))
    return [
        launch(workdir, *words, f"--process-id={i}", XDG_CACHE_HOME=str(cache), **environment)
        for i, (workdir, cache) in each
    ]


@pytest.mark.filterwarnings("ignore:this run")
def test_two_hosts_with_no_shared_disk_are_killed_and_resume(bucket, tiny_run, tmp_path, launch):
    def start(*hosts):
        return pair(launch, [f"{bucket}/run"] * 2, [tmp_path / host for host in hosts], PPGJAX_CACHE=f"{bucket}/cache")

    first = start("a", "b")
    assert any(line.startswith("epoch 1") for line in first[0].stderr)
    for process in first:
        process.kill()
    outputs = ["".join(process.communicate(timeout=600)) for process in start("c", "d")]
    assert all(words in outputs[0] for words in ("Copying the prepared", "Resuming from step", "Report: gs://b/run")), (
        outputs
    )
    assert "Report:" not in outputs[1]
    with paths.locate(f"{bucket}/run/predictions.csv").open() as file:
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(tiny_run.folder / "predictions.csv"), atol=0.02)
    run, person = ppgjax.load(f"{bucket}/run"), simulate(5, 0, 4.0)
    pd.testing.assert_frame_equal(run.predict(person), tiny_run.predict(person), atol=0.02)
    assert run.metrics["training"]["devices"]["processes"] == 2
    metrics = ppgjax.evaluate(f"{bucket}/run", out=f"{bucket}/again")
    assert json.loads(paths.locate(f"{bucket}/again/metrics.json").read_text()) == metrics


def test_hosts_that_do_not_share_the_folder_stop_at_the_start(tmp_path, launch):
    for process in pair(launch, [tmp_path / "one", tmp_path / "other"], [tmp_path] * 2):
        assert "do not share" in process.communicate(timeout=600)[1]
        assert process.returncode == 2


def test_the_newest_run_takes_a_bucket_over(bucket):
    folder = paths.locate(f"{bucket}/contested")
    with lock_folder(folder) as older, lock_folder(folder) as newer:
        newer()
        with pytest.raises(InputError, match="taken over"):
            older()


def test_a_damaged_cache_in_a_bucket_is_replaced(bucket, tiny, tmp_path, monkeypatch, caplog):
    def inputs_on(host):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / host))
        config = tiny("vgtl_bp:smoke,ppg_only", data__subjects=2)
        examples = prepare(open_source(config.data), make_task(config), config.data)
        return examples.inputs(examples.table.index.to_numpy())["counts"].tolist()

    monkeypatch.setenv("PPGJAX_CACHE", f"{bucket}/damaged")
    expected = inputs_on("a")
    (array,) = (file for file in paths.files_under(paths.locate(f"{bucket}/damaged")) if file.suffix == ".npy")
    array.write_bytes(array.read_bytes()[:-1])
    assert inputs_on("b") == inputs_on("c") == expected
    assert caplog.text.count("is damaged") == 1


def test_half_an_upload_is_no_checkpoint(bucket):
    folder = paths.locate(f"{bucket}/half")
    for name in ("1/facts", "2/facts", f"2/{checkpoints.UPLOADING}"):
        paths.write(folder / name, "")
    assert checkpoints._steps(folder) == [1]


def test_what_is_not_supported_is_refused_and_makes_no_folder(bucket, tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="s3:// is not supported"):
        ppgjax.train(tiny(), "s3://b/run")
    with pytest.raises(InputError, match="cannot read the bucket gs://absent"):
        ppgjax.train(tiny(), "gs://absent/run")
    with pytest.raises(InputError, match="must be on a disk"):
        ppgjax.train(tiny(data__name="uci", data__path=f"{bucket}/uci"), "run")
    assert not list(tmp_path.iterdir())


def test_a_run_on_google_drive_saves_seldom_and_ends_the_same(tiny, tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "DRIVE_MOUNTS", (str(tmp_path),))
    ppgjax.train(tiny(train__checkpoint_steps=1), tmp_path / "run")
    assert len(checkpoints._steps(tmp_path / "run/checkpoints/latest")) == 1
    assert (tmp_path / "run/predictions.csv").read_text() == (tiny_run.folder / "predictions.csv").read_text()
