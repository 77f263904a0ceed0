import json
import re
import sys
import wave

import numpy as np
import pytest

pytest.importorskip("av", reason="needs the video extra")
pytest.importorskip("skimage", reason="needs the video extra")

import matplotlib.cbook
import skimage.data
from PIL import Image

import ppgjax
from benchmarks.portrait import Scene, beat, encode
from ppgjax.cli import main
from ppgjax.errors import InputError
from ppgjax.io.face import detection
from ppgjax.io.face.pose import Pose
from ppgjax.io.face.tracking import Track
from ppgjax.io.face.video import Frames
from ppgjax.signal.quality import heart_rate

TIMES = np.arange(90) / 15


def film(path, scene, times=TIMES, **options):
    return encode(path, scene.frames(times), times, **options)


def likeness(recording, bpm):
    """The correlation with the true pulse, which is negative for one that is upside down."""
    ppg = recording.signals["ppg"]
    seen = np.isfinite(ppg)
    return np.corrcoef(ppg[seen], beat(np.flatnonzero(seen) / recording.fs, bpm))[0, 1]


def photograph(scene, t=0.0):
    return next(iter(scene.frames(np.array([t]))))


@pytest.fixture(scope="module")
def restless(tmp_path_factory):
    scene = Scene(bpm=66, depth=0.02, sway=0.25, flicker=0.02)
    return film(tmp_path_factory.mktemp("video") / "restless.MP4", scene, crf=4, rotation=-90)


@pytest.mark.parametrize("method", ["pos", "chrom"])
def test_a_phone_video_gives_its_pulse_upright_despite_motion_and_flicker(restless, method):
    recording = ppgjax.read(restless, method=method)
    assert (recording.fs, len(recording), recording.camera) == (15, 90, True)
    assert likeness(recording, 66) > 0.85
    assert heart_rate(recording.signals["ppg"], 15.0) == pytest.approx(66, abs=2)
    assert len(recording.notes) == 2
    assert "dB" in recording.notes[1]


def test_without_a_method_the_clearest_is_taken_and_named(restless, capsys):
    assert main(["inspect", str(restless), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["heart_rate"] == pytest.approx(66, abs=2)
    assert re.search(r"by (POS|CHROM) .* GREEN [-\d.]+ dB; --method", facts["notes"][1])


def test_features_works_on_a_video(restless, capsys):
    assert main(["features", str(restless)]) == 0
    assert "heart_rate" in capsys.readouterr().out


def test_uneven_frames_of_dark_skin_are_placed_by_their_stamps(tmp_path):
    times = np.r_[np.arange(0, 3, 1 / 20), np.arange(3, 6, 1 / 10)]
    scene = Scene(bpm=80, depth=0.03, tone=(0.4, 0.3, 0.25))
    recording = ppgjax.read(film(tmp_path / "uneven.mkv", scene, times))
    assert recording.fs == 20
    assert likeness(recording, 80) > 0.85


def test_a_face_that_leaves_makes_a_gap_and_a_bystander_does_not_fill_it(tmp_path):
    times = np.arange(130) / 10
    ours = Scene(depth=0.03, aside=lambda t: -np.interp(t, [5.2, 5.8, 7, 7.6], [0, 3, 3, 0]))
    other = Scene(size=(96, 144), face=48, bpm=100, depth=0.03)
    frames = map(np.hstack, zip(ours.frames(times), other.frames(times), strict=True))
    recording = ppgjax.read(encode(tmp_path / "two.mp4", frames, times))
    ppg = recording.signals["ppg"]
    assert np.isnan(ppg[58:70]).all()
    assert np.isfinite(ppg[np.r_[10:50, 100:130]]).all()
    assert likeness(recording, 72) > 0.8
    assert any("2 faces" in note for note in recording.notes)


def test_a_photograph_has_no_pulse_and_a_cut_file_is_noticed(tmp_path):
    path = film(tmp_path / "photograph.mkv", Scene(depth=0.0), np.arange(100) / 10)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    recording = ppgjax.read(path)
    assert any("cut short" in note for note in recording.notes)
    assert np.isnan(heart_rate(recording.signals["ppg"], recording.fs))
    assert any("may be noise" in note for note in recording.notes)


def test_a_grey_video_needs_the_green_method(tmp_path):
    frames = (frame[..., [1, 1, 1]] for frame in Scene(depth=0.03).frames(TIMES))
    path = encode(tmp_path / "grey.avi", frames, TIMES, crf=4)
    with pytest.raises(InputError, match="--method green"):
        ppgjax.read(path, method="pos")
    recording = ppgjax.read(path, method="auto")
    np.testing.assert_array_equal(ppgjax.read(path, polarity="inverted").signals["ppg"], -recording.signals["ppg"])
    assert likeness(recording, 72) > 0.9
    assert "by GREEN" in recording.notes[1]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("rotation", [0, 90, 180, -90])
def test_tagged_frames_come_upright(tmp_path, rotation, mirrored):
    sky = np.zeros((32, 48, 3), np.uint8)
    sky[:16] = 200
    path = encode(tmp_path / "sky.mov", [sky, sky], TIMES[:2], rotation=rotation, mirrored=mirrored)
    np.testing.assert_allclose(next(iter(Frames(path)))[1], sky, atol=4)


@pytest.mark.parametrize(
    "scene",
    [Scene(size=(96, 96), face=90), Scene(size=(480, 360), face=36), Scene(tilt_degrees=25), Scene(tilt_degrees=-25)],
    ids=["filling the frame", "small", "tilted left", "tilted right"],
)
def test_faces_are_found(scene):
    frame = photograph(scene)
    face = next(face for attempt in range(len(detection.SEARCHES)) for face in detection.search(frame, attempt))
    assert abs(face.centre - complex(*scene.size) / 2) < 0.15 * scene.face
    assert abs(face.edge) == pytest.approx(scene.face, rel=0.25)


def test_a_face_with_glasses_and_a_cap_is_found_and_a_cat_is_not():
    hopper = np.array(Image.open(matplotlib.cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)))
    assert abs(detection.search(hopper, 0)[0].centre - (265 + 215j)) < 30
    assert not detection.search(skimage.data.chelsea(), 0) + detection.search(skimage.data.chelsea(), 1)


def test_tracking_finds_a_leap_to_a_fraction_of_a_pixel():
    track = Track(photograph(Scene()), Pose(96 + 72j, 64 + 0j))
    track.follow(photograph(Scene(face=66, tilt_degrees=3, aside=lambda t: 10.4 / 66)))
    assert abs(track.pose.centre - (106.4 + 72j)) < 0.25
    assert abs(track.pose.edge - 66 * np.exp(1j * np.radians(3))) < 0.7


@pytest.mark.parametrize(
    ("times", "message"),
    [(TIMES, "no face was found"), (TIMES[:45], r"lasts 3\.0 s"), (np.arange(12) / 2, "2 frames a second")],
)
def test_useless_videos_are_refused(tmp_path, times, message):
    frames = [np.ascontiguousarray(skimage.data.coffee()[::20, ::10])] * len(times)
    with pytest.raises(InputError, match=message):
        ppgjax.read(encode(tmp_path / "coffee.mp4", frames, times))


def test_files_that_are_no_videos_are_refused(tmp_path, restless):
    (tmp_path / "cut.mp4").write_bytes(restless.read_bytes()[:5000])
    (tmp_path / "playlist.mp4").write_text("ffconcat version 1.0\nfile other.mp4\n")
    (tmp_path / "other.mp4").write_bytes(restless.read_bytes())
    with wave.open(str(tmp_path / "sound.avi"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    for name in ("cut.mp4", "playlist.mp4", "sound.avi"):
        with pytest.raises(InputError, match=f"{name}: this is not a video"):
            ppgjax.read(tmp_path / name)
    with pytest.raises(InputError, match="check the path"):
        ppgjax.read(tmp_path / "absent.mp4")


def test_the_missing_extra_is_named(restless, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    monkeypatch.delitem(sys.modules, "ppgjax.io.face.video")
    with pytest.raises(InputError, match=r"needs av.*ppgjax\[video\]"):
        ppgjax.read(restless)
