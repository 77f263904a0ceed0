import html
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import flatbuffers
import huggingface_hub
import jax
import markdown
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import wfdb

import ppgjax
from experiments import configs
from ppgjax import InputError
from ppgjax.cli import main
from ppgjax.config import frozen, settings
from ppgjax.config.declarations import complete
from ppgjax.data.simulator import simulate
from ppgjax.evaluation.report import page, sentences
from ppgjax.runs.estimators import transfer
from ppgjax.runs.sharing import origins, shareable
from ppgjax.runs.store import run_folder

pytestmark = pytest.mark.filterwarnings("ignore:this run|calibrated estimates")

FORMATS = Path(__file__).parents[1] / "formats"
FILES = {"README.md", "config.json", "metrics.json", "shared.json", "weights.safetensors"}
RECORDING = simulate(7, 0, 12.0)


def share(run, out, *options):
    return main(["share", str(run), "--out", str(out), *options])


def every_byte(folder):
    """The files, and the export once more as text, which shows its debug locations."""
    content = b"".join(file.read_bytes() for file in folder.rglob("*") if file.is_file())
    if (folder / "model.jaxexport").exists():
        content += jax.export.deserialize(bytearray((folder / "model.jaxexport").read_bytes())).mlir_module().encode()
    return content


@pytest.fixture(scope="module", autouse=True)
def _no_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "sections", lambda *arguments: [])
        yield


@pytest.fixture(scope="module")
def private(tiny, tiny_run, tmp_path_factory):
    """A run on named people, whose config has a path wherever it can."""
    home = tmp_path_factory.mktemp("ward")
    (home / "pulses").mkdir(), (home / "further").mkdir()
    rows = []
    for number in range(16):
        person, file = simulate(3, number, 4.0), f"visit-{number}-secret.csv"
        pd.DataFrame(person.signals).to_csv(home / "pulses" / file, index=False)
        rows.append({"file": file, "subject": f"patient-{number}-secret", "age": 30 + number})
    pd.DataFrame(rows).to_csv(home / "roster-secret.csv", index=False)
    (home / "pulses/unreadable-secret.csv").write_text("nothing")
    other = simulate(4, 0, 4.0)
    signals = np.column_stack([other.signals[name] for name in ("ppg", "ecg", "abp")])
    names = {"units": ["NU", "mV", "mmHg"], "sig_name": ["PLETH", "II", "ABP"], "fmt": ["16"] * 3}
    wfdb.wrsamp("guest_secret", other.fs, p_signal=signals, write_dir=str(home / "further"), **names)
    config = tiny(model__weights=str(tiny_run.folder), data__exclude=str(tiny_run.folder))
    config.data.update(name="folder", path=str(home / "pulses"), table=str(home / "roster-secret.csv"), fs=other.fs)
    config.data.fold_file = str(home / "folds-secret.csv")
    folds = pd.DataFrame(rows).assign(fold=[0, 1] * 8)
    folds[["subject", "fold"]].to_csv(config.data.fold_file, index=False)
    config.data.also, config.name = (f"wfdb={home / 'further'}",), "trial-secret.py"
    return ppgjax.train(config, home / "run")


@pytest.fixture(scope="module")
def shared(private, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    assert share(private.folder, folder) == 0
    return folder


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs of format 1, and a run of every method in format 2."""
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(FORMATS / "run-1_repeats-1_profile-1.zip", folder / "first")
    shutil.unpack_archive(FORMATS / "methods/4db0140.zip", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FORMATS)
        yield folder


def test_no_byte_names_a_person_a_signal_or_a_path(private, shared, tmp_path_factory):
    examples, marks = run_folder.load_split(private.folder), run_folder.load_fingerprints(private.folder)
    assert examples.subject.str.contains("secret").all()
    assert examples.subject.str.contains("guest").any()
    texts = [
        "-secret",
        "_secret",
        "encodings.py",
        tmp_path_factory.getbasetemp(),
        Path(ppgjax.__file__).parent,
        sys.prefix,
    ]
    texts += [run_folder.Manifest.load(private.folder).fingerprint, private.metrics["test_set"], *examples.digest]
    secrets = [str(text).encode() for text in texts]
    secrets += [digest.tobytes() for digest in examples.digest.to_numpy()]
    slopes = marks.drop(columns=["subject", "record", "time"]).to_numpy()
    secrets += [row[:4].tobytes() for row in np.ascontiguousarray(slopes)]
    content = every_byte(shared)
    assert len(slopes)
    assert [secret for secret in secrets if secret in content] == []
    assert {file.name for file in shared.iterdir()} == FILES | {"model.jaxexport", "example.npz"}


def test_it_predicts_the_same_and_takes_the_runs_profiles(private, shared):
    profile, model = private.calibrate([ppgjax.Reading(RECORDING, 128, 82, 0, 8)]), ppgjax.load(shared)
    pd.testing.assert_frame_equal(model.predict(RECORDING, profile), private.predict(RECORDING, profile))


def test_the_card_gives_the_scores_beside_the_baselines(private, shared):
    card = (shared / "README.md").read_text()
    assert f"| Model | {private.metrics['test']['sbp']['mae']:.2f} [" in card
    assert f"| Training mean | {private.metrics['baselines']['mean']['sbp']['mae']:.2f} [" in card
    assert "split by subject" in card
    assert "also trained on wfdb" in card
    assert "not a medical device" in card
    assert f"JAX {jax.__version__} wrote it" in card
    assert "ImageNet" not in card


def test_the_cards_program_runs_the_export_without_ppgjax(private, shared):
    snippet = (shared / "README.md").read_text().split("```python")[-1].split("```")[0]
    more = """
rows = {name: np.repeat(x, 3, axis=0) for name, x in np.load("example.npz").items()}
print(*program.platforms, program.call(rows)["sbp"][2])"""
    without = "import sys; sys.modules.update(ppgjax=None, flax=None)"
    result = subprocess.run(
        [sys.executable, "-c", without + snippet + more], cwd=shared, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    *platforms, sbp = result.stdout.splitlines()[-1].split()
    assert {"cpu", "cuda", "tpu"} <= set(platforms)
    assert float(sbp) == pytest.approx(private.predict(simulate(0, 0, 40.0)).sbp[0], abs=0.001)


def test_the_export_has_what_colabs_jax_looks_for(shared):
    content = (shared / "model.jaxexport").read_bytes()
    root = flatbuffers.Table(content, int.from_bytes(content[:4], "little"))
    # JAX 0.7.2 reads the format's version and the number of devices from these places.
    version, devices = (root.GetSlot(place, 0, flatbuffers.number_types.Int16Flags) for place in (4, 16))
    assert (version, devices) == (3, 1)
    assert b"StableHLO_v1.12.1" in content


def test_its_scores_keep_the_training_baselines_and_say_that_overlap_is_unknown(private, shared):
    ours, theirs = (ppgjax.evaluate(run, "simulated", seed=9, subjects=10) for run in (shared, private.folder))
    assert ours["test"] == theirs["test"]
    assert ours["counts"] == theirs["counts"]
    assert all(ours["baselines"][name] == theirs["baselines"][name] for name in ("mean", "median"))
    assert "demographics" in ours["baselines"]
    assert sentences.CAVEATS["overlap_unchecked"] in sentences.as_text(ours)
    assert "not used in training" not in sentences.as_text(ours)
    assert sentences.CAVEATS["overlap_unchecked"] not in sentences.as_text(theirs)


def test_a_run_that_starts_from_it_says_so_even_when_resumed(tiny, shared, tmp_path):
    config = tiny(model__weights=str(shared), train__learning_rate=1e-9, train__epochs=1)
    run = ppgjax.train(config, tmp_path / "run")
    ours, theirs = (transfer.best_weights(folder)["params"] for folder in (run.folder, shared))
    assert all(np.allclose(x, theirs[name], atol=1e-6) for name, x in ours.items() if name.startswith("backbone."))
    (run.folder / "metrics.json").unlink()
    assert sentences.CAVEATS["overlap_unchecked"] in sentences.caveats(ppgjax.train(config, run.folder).metrics)
    assert sentences.CAVEATS["overlap_unchecked"] in sentences.caveats(
        ppgjax.evaluate(run.folder, "simulated", seed=9, subjects=10)
    )


def test_what_needs_its_examples_is_refused(tiny, shared, tmp_path, capsys):
    before = every_byte(shared)
    with pytest.raises(InputError, match="to fine-tune it"):
        ppgjax.train(tiny(), shared)
    with pytest.raises(InputError, match="is a shared model"):
        ppgjax.train(tiny(data__exclude=str(shared)), tmp_path / "run")
    for command in (
        ["evaluate"],
        ["share", "--out", str(tmp_path / "out")],
        ["report", "--out", str(tmp_path / "out")],
    ):
        assert main([*command, str(shared)]) == 2
        assert "is a shared model" in capsys.readouterr().err
    assert every_byte(shared) == before


def test_a_folder_that_holds_anything_is_not_written_to(private, tmp_path, capsys):
    (tmp_path / "labels.csv").write_text("")
    assert share(private.folder, tmp_path) == 2
    assert "is not empty" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "damage", "words"),
    [
        ("weights.safetensors", lambda content: content[:-4] + b"1234", "missing or damaged"),
        ("shared.json", lambda content: content[:20], "is damaged"),
        ("shared.json", lambda content: b'{"format_version": 99}', "upgrade ppgjax"),
    ],
)
def test_damage_is_noticed(shared, tmp_path, file, damage, words):
    folder = shutil.copytree(shared, tmp_path / "copy")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=words):
        ppgjax.load(folder)


def test_support_vectors_are_shared_only_when_allowed(released, tmp_path, capsys):
    run, out = released / "first/fitted", tmp_path / "out"
    assert share(run, out) == 2
    assert not out.exists()
    assert "gaussian_process and svr" in capsys.readouterr().err
    assert share(run, out, "--allow-personal-data") == 0
    assert "holds data of single training people" in (out / "README.md").read_text()
    pd.testing.assert_frame_equal(ppgjax.load(out).predict(RECORDING), ppgjax.load(run).predict(RECORDING))


def test_a_model_with_a_class_for_each_person_is_refused(released, tmp_path, capsys):
    run = released / "vgtl_age"
    run_folder.load_split(run).eval("subject = age_group").to_parquet(run / "examples.parquet")
    assert share(run, tmp_path, "--trust-code") == 2
    assert "a class for each person" in capsys.readouterr().err


CLASSES = ["<img src=x onerror=alert(1)>", "![x](a.png) | *b* `c`\n# d"]


@pytest.fixture(scope="module")
def grouped(tiny, tmp_path_factory):
    """A run on two groups of five people, whose names are markup."""
    home = tmp_path_factory.mktemp("groups")
    rows = [{"file": f"{n}.csv", "subject": n, "fs": 125, "Group": CLASSES[n % 2]} for n in range(10)]
    for number in range(10):
        pd.DataFrame({"ppg": simulate(0, number, 8.0).signals["ppg"]}).to_csv(home / f"{number}.csv", index=False)
    pd.DataFrame(rows).to_csv(home / "labels.csv", index=False)
    config = tiny(data__name="folder", data__path=str(home), data__split="example", task__targets=("Group",))
    config.train.epochs = 1
    return ppgjax.train(config, tmp_path_factory.mktemp("grouped")).folder


def test_classes_stay_text_in_the_card(grouped, tmp_path, monkeypatch):
    monkeypatch.setattr("ppgjax.runs.sharing.writing._export", lambda *arguments: None)
    assert share(grouped, tmp_path) == 0
    shown = markdown.markdown((tmp_path / "README.md").read_text(), extensions=["tables", "fenced_code"])
    assert "<img" not in shown
    assert all(" ".join(name.split()) in html.unescape(shown) for name in CLASSES)


@pytest.mark.parametrize("moved", ["subject == '0'", "part == 'test'"], ids=["four people", "only in the test"])
def test_no_class_that_few_people_hold_is_shared(grouped, tmp_path, capsys, moved):
    run = shutil.copytree(grouped, tmp_path / "run")
    examples = run_folder.load_split(run)
    rows = examples.query(moved)
    examples.loc[rows.index[rows.subject == rows.subject.iloc[0]], "group"] = CLASSES[1] if "0" in moved else "Ann"
    examples.to_parquet(run / "examples.parquet")
    assert share(run, tmp_path / "out") == 2
    assert "a class of fewer than 5 people, in the target group" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_published_weights_are_traced_through_other_runs(tiny_run, tmp_path):
    def run(name, /, **model):
        stored = json.loads((tiny_run.folder / "config.json").read_text())
        stored["model"] |= {"name": "convnextv2_atto", **model}
        (tmp_path / name).mkdir()
        (tmp_path / name / "config.json").write_text(json.dumps(stored))
        return tmp_path / name

    tuned = run("tuned", weights=str(run("first", weights="imagenet")))
    scratch = run("scratch", name="resnet18", weights=str(run("random", name="resnet18")))
    joined = run("joined", parts=["convnextv2_atto", "resnet18"], runs=[str(tuned), str(scratch)])
    staged, _ = run("staged"), run("staged/stage", weights="imagenet")
    assert [origins.published_weights(each) for each in (tuned, joined, staged)] == [{"convnextv2_atto": True}] * 3
    assert origins.published_weights(scratch) == {}
    for name, weights in {"lost": tmp_path / "gone", "file": tuned / "config.json", "loop": tmp_path / "loop"}.items():
        assert origins.published_weights(run(name, weights=str(weights))) == {"convnextv2_atto": False}


def test_the_licence_of_the_first_weights_outlasts_their_run_and_reaches_the_card(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr("ppgjax.runs.sharing.writing._export", lambda *arguments: None)
    run = shutil.copytree(tiny_run.folder, tmp_path / "run")
    assert tiny_run.metrics[origins.KEY] == {}
    (run / "metrics.json").write_text(json.dumps(tiny_run.metrics | {origins.KEY: {"convnextv2_atto": True}}))
    assert share(run, tmp_path / "out") == 0
    card = (tmp_path / "out/README.md").read_text()
    assert all(words in card for words in ("license: cc-by-nc-4.0", "Woo et al.", "forbids commercial use"))
    assert origins.published_weights(tmp_path / "out") == {"convnextv2_atto": True}


def test_joined_runs_go_in_as_weights_alone(released, tmp_path):
    run = released / "vgtl_bp_concat"
    stored = json.loads((run / "config.json").read_text())
    stored["model"]["runs"] = ["/home/ann/first-secret", "/home/ann/second-secret"]
    (run / "config.json").write_text(json.dumps(stored))
    assert share(run, tmp_path, "--trust-code") == 0
    assert b"-secret" not in every_byte(tmp_path)
    model, expected = ppgjax.load(tmp_path, trust_code=True), pd.read_csv(released / "vgtl_bp_concat.csv")
    np.testing.assert_allclose(model.predict(ppgjax.read(released / "recording.npz")).sbp, expected.sbp, atol=0.01)
    # It was tested on two people, whose pressures would follow from the baselines' errors.
    assert model.metrics["test"] == model.metrics["baselines"] == {}
    assert any(
        name.startswith("stats/frozen.1.") for name in safetensors.numpy.load_file(tmp_path / "weights.safetensors")
    )


@pytest.mark.parametrize("name", configs.NAMES)
def test_every_text_field_of_ours_is_listed(name):
    config = complete(settings(configs.get(f"{name}:smoke")))
    public = shareable.shareable_manifest(run_folder.Manifest(config, [], {}, "", False), (), ())
    assert (public.config.task, public.config.model, public.config.train) == (config.task, config.model, config.train)


def test_a_users_own_text_needs_a_decision(private):
    manifest = run_folder.Manifest.load(private.folder)
    config = frozen(manifest.config, {"task.mode": "fast", "task.skip": ("ann",)})
    manifest = replace(manifest, config=config, fitted={"ages": [31, 47]})
    with pytest.raises(InputError, match=r"your own task.mode, task.skip, fitted.ages could name people"):
        shareable.shareable_manifest(manifest, (), ())
    public = shareable.shareable_manifest(manifest, ["task.mode"], ["task.skip", "fitted.ages"])
    assert (public.config.task.mode, public.config.task.skip, public.fitted) == ("fast", (), {"ages": ()})


@pytest.fixture
def hub(shared, tmp_path, monkeypatch):
    """A stand-in for the hub, which has our model as ann/pressure. It gives the list of what was asked for."""
    asked = []

    def snapshot_download(repository, revision, allow_patterns):
        asked.append((repository, revision))
        if repository == "ann/absent":
            raise ConnectionError
        for pattern in allow_patterns if repository == "ann/pressure" else ():
            for file in shared.glob(pattern):
                shutil.copy(file, tmp_path)
        return str(tmp_path)

    monkeypatch.setattr(huggingface_hub, "snapshot_download", snapshot_download)
    return asked


def test_it_loads_from_the_hub(hub, private):
    assert ppgjax.load("hf://ann/pressure@v1").metrics["test"] == private.metrics["test"]
    assert set(hub) == {("ann/pressure", "v1")}


@pytest.mark.parametrize(
    ("name", "words", "requests"),
    [
        ("hf://ann/absent", "could not download ann/absent", 1),
        ("hf://ann/language-model", "has no shared.json", 1),
        ("hf://pressure", "write hf://OWNER/NAME", 0),
        ("ann/pressure", "not a run folder", 0),
    ],
)
def test_a_wrong_name_gets_one_line_and_a_folders_never_reaches_the_hub(hub, name, words, requests):
    with pytest.raises(InputError, match=words):
        ppgjax.load(name)
    assert len(hub) == requests
