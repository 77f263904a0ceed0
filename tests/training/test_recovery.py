"""Whatever stops a run, the same command finishes it as if nothing had happened."""

import errno
import logging
import os
import shutil
import signal

import orbax.checkpoint as ocp
import pytest

import ppgjax
from ppgjax import InputError
from ppgjax.training import checkpoints
from ppgjax.training.loop import Trainer


def predictions(folder):
    return (folder / "predictions.csv").read_text()


def saved_steps(folder):
    return checkpoints._steps(folder / "checkpoints" / "latest")


def at_step(monkeypatch, step, action):
    pause = Trainer._pause

    def acting(self, interrupts):
        if self.progress.step == step:
            action(self)
        pause(self, interrupts)

    monkeypatch.setattr(Trainer, "_pause", acting)


@pytest.mark.parametrize(("number", "leaving"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)])
def test_a_signal_saves_the_step(tiny, tiny_run, tmp_path, monkeypatch, number, leaving):
    before = signal.getsignal(number)
    at_step(monkeypatch, 2, lambda trainer: signal.raise_signal(number))
    with pytest.raises(leaving):
        ppgjax.train(tiny(), tmp_path)
    assert saved_steps(tmp_path) == [2]
    assert signal.getsignal(number) == before
    assert predictions(ppgjax.train(tiny(), tmp_path).folder) == predictions(tiny_run.folder)


def test_a_killed_process_resumes(tiny, tiny_run, tmp_path, launch):
    process = launch(tmp_path)
    assert any(line.startswith("epoch 1") for line in process.stderr)
    process.kill()
    process.wait()
    assert predictions(ppgjax.train(tiny(), tmp_path).folder) == predictions(tiny_run.folder)


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data[:9999] + data[9999:-9999][::-1] + data[-9999:]]
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(tiny, tiny_run, tmp_path, caplog, damage):
    folder = shutil.copytree(tiny_run.folder, tmp_path / "run")
    (folder / "predictions.csv").unlink()
    files = [file for file in (folder / f"checkpoints/latest/{saved_steps(folder)[-1]}").rglob("*") if file.is_file()]
    largest = max(files, key=lambda file: file.stat().st_size)
    largest.write_bytes(damage(largest.read_bytes()))
    ppgjax.train(tiny(), folder)
    assert "going back to an earlier checkpoint" in caplog.text
    assert predictions(folder) == predictions(tiny_run.folder)
    assert len(list((folder / "checkpoints/latest").iterdir())) == 2


def spoil_weights(trainer, monkeypatch):
    trainer.state["weights"]["params"] = {
        name: x * float("nan") for name, x in trainer.state["weights"]["params"].items()
    }


def fill_disk(trainer, monkeypatch):
    def refuse(*arguments, **options):
        error = OSError(errno.ENOSPC, "No space left on device")
        logging.getLogger("absl").error("as Orbax's threads do", exc_info=error)
        raise error

    monkeypatch.setattr(ocp.JsonCheckpointHandler, "async_save", refuse)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_disk_that_fills_under_the_report_is_named_and_the_run_then_finishes(tiny, tiny_run, tmp_path):
    folder = shutil.copytree(tiny_run.folder, tmp_path / "run")
    (folder / "metrics.json").unlink()
    (full := folder / ".report.html.part").symlink_to("/dev/full")
    with pytest.raises(InputError, match="disk is full"):
        ppgjax.train(tiny(), folder)
    full.unlink()
    assert ppgjax.train(tiny(), folder).metrics["test"] == tiny_run.metrics["test"]


@pytest.mark.filterwarnings("ignore:coroutine")
@pytest.mark.parametrize(("fault", "words"), [(spoil_weights, "finite|nan"), (fill_disk, "disk is full")])
def test_a_fault_leaves_the_last_good_checkpoint(tiny, tiny_run, tmp_path, monkeypatch, caplog, fault, words):
    with monkeypatch.context() as patches:
        at_step(patches, 2, lambda trainer: fault(trainer, patches))
        with pytest.raises(InputError, match=words):
            ppgjax.train(tiny(train__checkpoint_steps=1), tmp_path)
    assert saved_steps(tmp_path) == [1]
    assert "as Orbax's threads do" not in caplog.text
    assert predictions(ppgjax.train(tiny(), tmp_path).folder) == predictions(tiny_run.folder)
