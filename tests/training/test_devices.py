import argparse
import json
import os
import re

import jax
import pytest

import ppgjax
from ppgjax import InputError
from ppgjax.cli import launch as launching
from ppgjax.cli import main
from ppgjax.runs import checks
from ppgjax.training import devices
from ppgjax.training.loop import Trainer

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="these are the words for a CPU")


def test_the_devices_are_stored_with_the_run(tiny_run):
    stored = json.loads((tiny_run.folder / "config.json").read_text())["devices"]
    assert stored == {"platform": "cpu", "kind": "cpu", "count": jax.device_count(), "processes": 1}


def test_an_unused_gpu_and_a_bare_config_on_a_cpu_are_named(tmp_path, monkeypatch, caplog):
    devices.announce("vgtl_bp:paper_cpu", True)
    assert "warning" not in [record.levelname.lower() for record in caplog.records]
    devices.announce("vgtl_bp:ppg_only", True)
    assert "can be slow on a CPU; if an epoch takes too long, use a GPU or TPU, or --config=vgtl_bp:cpu" in caplog.text
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: Tesla T4'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    assert f"pip install 'jax[cuda12]=={jax.__version__}'" in devices.unused_accelerator()


def test_a_lack_of_memory_names_the_fields_to_change(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(Trainer, "fit", lambda self: jax.numpy.ones((2**24, 2**22)).block_until_ready())
    with pytest.raises(InputError, match=r"train\.batch_size=8 and train\.accumulate=2"):
        ppgjax.train(tiny(), tmp_path)


def test_check_passes_here_and_fails_with_a_wrong_kernel(capsys, monkeypatch):
    monkeypatch.setattr(checks, "SECONDS_TIMED", 1e-6)
    assert main(["check", "--config", "resnet_bp:smoke", "--config.train.batch_size=4"]) == 0
    out = capsys.readouterr().out
    assert all(words in out for words in (f"jax {jax.__version__}", "graphs: ok", "EEMD: ok", "for a batch of 4"))
    step, feed, limit = re.search(r"step takes ([\d,.]+) .* feed gives ([\d,]+), so the (\w+) limits", out).groups()
    assert limit == ("feed" if float(feed.replace(",", "")) < float(step.replace(",", "")) else "step")
    adjacency = checks.vg.adjacency
    monkeypatch.setattr(checks.vg, "adjacency", lambda x: adjacency(x // 2))
    assert main(["check"]) == 2
    assert "graphs: FAILED" in capsys.readouterr().out


@pytest.mark.parametrize(("words", "kept"), [([], True), (["--distributed"], False)])
def test_several_hosts_keep_no_compiled_programs_on_their_own_disks(monkeypatch, words, kept):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(jax.distributed, "initialize", lambda: None)
    launching.add_launch_options(parser := argparse.ArgumentParser())
    launching.launch(parser.parse_args(words))
    assert ("JAX_COMPILATION_CACHE_DIR" in os.environ) == kept
