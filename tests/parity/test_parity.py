"""Our networks against timm's and torchvision's, which run in an environment of their own."""

import functools
import json
import os
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np
import pytest
from flax import nnx
from safetensors.numpy import load_file

from ppgjax.errors import InputError
from ppgjax.models.backbones import BACKBONES, HUB_REPOSITORIES, TORCHVISION_FILES, backbone, load_pretrained
from ppgjax.models.weights import convert, download, read_tensors

TORCH_PYTHON = os.environ.get("PPGJAX_TORCH_PYTHON")
pytestmark = pytest.mark.skipif(
    not TORCH_PYTHON, reason="needs PyTorch: set PPGJAX_TORCH_PYTHON to a Python with tests/parity/requirements.txt"
)

# Each program runs once, so optimising its machine code would cost more than it saves.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

TOLERANCE = 1e-4
LAYOUTS = [("timm", name) for name in HUB_REPOSITORIES] + [
    ("torchvision", name) for name in ("vgg19", "resnet18", "resnet34", "resnet50", "alexnet", "googlenet")
]
# Library, name, image size, gain of the random kernels, precision of the gradients. Odd sizes try the padding.
# Rounding flips a few ReLUs, which moves a float32 gradient by far more than the tolerance: those take float64.
CASES = [
    ("timm", "convnextv2_atto", (70, 100), 1, "float32"),
    ("timm", "convnextv2_tiny", (32, 64), 1, "float32"),
    ("timm", "coatnet_nano_rw_224", (224, 224), 1, "float32"),
    ("timm", "coatnet_0_rw_224", (224, 224), 1, "float32"),
    ("timm", "coatnet_1_rw_224", (224, 224), 1, "float32"),
    ("timm", "vgg19", (50, 50), 2, "float64"),
    ("timm", "resnet18", (50, 75), 1, "float64"),
    ("torchvision", "resnet34", (64, 64), 1, "float64"),
    ("timm", "resnet50", (97, 97), 1, "float64"),
    ("torchvision", "alexnet", (160, 270), 2, "float64"),
    ("torchvision", "googlenet", (100, 115), 2, "float64"),
]


@pytest.fixture(scope="module")
def reference():
    """Calls a function of reference.py by name."""
    command = [TORCH_PYTHON, Path(__file__).with_name("reference.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def call(*request):
            print(json.dumps(request, default=str), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            assert answer, "the PyTorch process ended: see its standard error"
            return json.loads(answer)

        yield call


@pytest.fixture
def folder():
    """Unlike tmp_path, it is deleted at once: VGG19's files take over a gigabyte."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def abstract(name):
    return nnx.eval_shape(lambda: backbone(name, rngs=nnx.Rngs(0), classifier=True))


def loaded(name, weights):
    model = abstract(name)
    load_pretrained(model, name, weights)
    if hasattr(model, "dropout"):
        model.dropout = 0.0
    return model


def train(model, images):
    model = nnx.clone(model)
    return model(images, jax.random.key(0)), nnx.state(model, nnx.BatchStat)


def train_with_gradients(model, images, cotangent):
    graph, parameters, statistics = nnx.split(model, nnx.Param, nnx.BatchStat)
    output, backward, after = jax.vjp(
        lambda p: train(nnx.merge(graph, p, statistics), images), parameters, has_aux=True
    )
    return output, after, *backward(cotangent)


def compute(model, images, cotangent, dtype):
    """The outputs in both modes, the updated statistics and the gradients."""
    if dtype == "float32":
        return quick_jit(lambda m, x, c: (m(x), *train_with_gradients(m, x, c)))(model, images, cotangent)
    outputs = quick_jit(lambda m, x: (m(x), *train(m, x)))(model, images)
    with jax.enable_x64():
        wide = jax.tree.map(lambda x: np.asarray(x, dtype), (model, images, cotangent))
        return *outputs, jax.tree.map(np.float32, quick_jit(train_with_gradients)(*wide)[2])


def worst_error(ours, theirs):
    """The largest difference in any tensor, relative to the largest value there, or to a tenth of the usual one.

    A gradient that is zero but for rounding, as that of a bias before a batch norm is, is held to the usual one.
    """
    pairs = [(np.asarray(a), np.asarray(b)) for a, b in zip(*map(jax.tree.leaves, (ours, theirs)), strict=True)]
    if not pairs:
        return 0.0
    errors, sizes = np.array([(np.abs(a - b).max(), np.abs(b).max()) for a, b in pairs]).T
    usual = np.median(sizes)
    return np.max(errors / np.where(sizes < TOLERANCE * usual, usual, np.maximum(sizes, 0.1 * usual)))


@pytest.mark.parametrize(("library", "name", "size", "gain", "dtype"), CASES, ids=[case[1] for case in CASES])
def test_outputs_statistics_and_gradients_match(reference, folder, library, name, size, gain, dtype):
    reference("run", library, name, size, gain, dtype, folder)
    expected = load_file(folder / "outputs.safetensors")
    model = loaded(name, folder / "weights.safetensors")
    evaluation, training, statistics, gradient = compute(model, expected["images"], expected["cotangent"], dtype)
    load_pretrained(model, name, folder / "after.safetensors")
    errors = {
        "evaluation": np.abs(np.asarray(evaluation) - expected["evaluation"]).max(),
        "training": np.abs(np.asarray(training) - expected["training"]).max(),
        "statistics": worst_error(statistics, nnx.state(model, nnx.BatchStat)),
        "gradients": worst_error(gradient, nnx.state(model, nnx.Param)),
    }
    print(name, *(f"{what} {error:.0e}" for what, error in errors.items()))
    assert np.ptp(expected["evaluation"], axis=0).max() > 100 * TOLERANCE, "the image hardly reaches the output"
    assert all(error < TOLERANCE for error in errors.values()), errors


def test_every_network_with_published_weights_is_compared():
    assert {name for _, name in LAYOUTS} == {name for name in BACKBONES if not name.endswith("_cpu")}


@pytest.mark.parametrize(("library", "name"), LAYOUTS)
def test_layout_and_parameter_count_match(reference, library, name):
    theirs, model = reference("describe", library, name), abstract(name)
    convert(model, {key: np.broadcast_to(np.int8(0), shape) for key, shape in theirs["shapes"].items()}, name)
    assert sum(x.size for x in jax.tree.leaves(nnx.state(model, nnx.Param))) == theirs["parameters"]


@pytest.mark.parametrize(("name", "repository"), HUB_REPOSITORIES.items())
def test_repository_and_normalisation_are_timms(reference, name, repository):
    network = getattr(BACKBONES[name], "func", BACKBONES[name])
    ours = {"repository": repository, "mean": list(network.pixel_mean), "std": list(network.pixel_std)}
    assert ours == reference("published", repository)


@pytest.mark.parametrize(("name", "url"), TORCHVISION_FILES.items())
def test_file_to_fetch_is_torchvisions(reference, name, url):
    assert url == reference("torchvision_url", name)


@pytest.mark.parametrize("zipped", [True, False])
def test_a_file_that_torch_saved_is_read_without_unpickling(reference, folder, zipped):
    reference("pickle_weights", folder / "net.pth", folder / "net.safetensors", zipped)
    np.testing.assert_equal(read_tensors(folder / "net.pth"), load_file(folder / "net.safetensors"))


@pytest.mark.parametrize("name", ["resnet18", "resnet50", "coatnet_nano_rw_224"])
def test_real_imagenet_weights_give_timms_logits(reference, name):
    try:
        weights = download(HUB_REPOSITORIES[name])
    except InputError as error:
        pytest.skip(f"needs the network: {error}")
    images = np.random.default_rng(0).random((1, 8, 8, 3), np.float32).repeat(28, 1).repeat(28, 2)
    ours = jax.jit(lambda model, x: model(x))(loaded(name, "imagenet"), images)
    theirs = reference("classify", name, weights, images.tolist())
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=TOLERANCE)
