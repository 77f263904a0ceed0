import numpy as np
import pytest
import safetensors.numpy
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from experiments import configs
from ppgjax.methods.features_bp.ensemble import blending
from ppgjax.methods.features_bp.ensemble.arrays import nest, under
from ppgjax.methods.features_bp.ensemble.beat_network import BEAT_POINTS, fit_resnet, resnet_estimates
from ppgjax.methods.features_bp.ensemble.columns import apply_columns, fit_columns
from ppgjax.methods.features_bp.ensemble.fitting import Evidence, ensemble_estimates, fit_ensemble
from ppgjax.methods.features_bp.ensemble.learners import LEARNERS
from ppgjax.methods.features_bp.ensemble.members import Rows, choose_settings, subject_folds


@pytest.fixture
def rng():
    return np.random.default_rng(0)


# Each learner's settings, and the model of scikit-learn that they stand for with five features.
TREES = {"min_samples_leaf": 2, "max_features": 1 / 3, "random_state": 0}
MODELS = {
    "ridge": ({"penalty": 2.0}, Ridge(2.0)),
    "mlp": (
        {"width": 8, "penalty": 0.1, "steps": 5},
        MLPRegressor(hidden_layer_sizes=(8,), solver="lbfgs", alpha=0.1, max_iter=5, random_state=0),
    ),
    "forest": ({"trees": 7, "leaf": 2}, RandomForestRegressor(7, **TREES)),
    "boosting": (
        {"trees": 9, "depth": 3, "leaf": 2, "rate": 0.1},
        MultiOutputRegressor(GradientBoostingRegressor(n_estimators=9, subsample=0.5, **TREES)),
    ),
    "svr": ({"cost": 1.0, "reach": 1.0, "margin": 0.5, "rows": 80}, MultiOutputRegressor(SVR(gamma=0.1, epsilon=0.5))),
    "gaussian_process": (
        {"noise": 0.3, "reach": 1.0, "rows": 80},
        GaussianProcessRegressor(RBF(5**0.5), alpha=0.3, optimizer=None),
    ),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_stored_arrays_estimate_as_scikit_learn_does(rng, name, targets):
    # Training on even tenths puts the trees' thresholds on odd ones, where the new rows tie with them.
    x, new = rng.integers(-10, 10, (80, 5)) / 5, rng.integers(-20, 20, (200, 5)) / 10
    y, (settings, model) = 3 + np.sin(x[:, :targets]) + rng.normal(size=(80, targets)), MODELS[name]
    arrays = LEARNERS[name].fit(x, y, 0, **settings)
    expected = model.fit(x, y if isinstance(model, MultiOutputRegressor) else y.squeeze()).predict(new)
    stored = under(name, safetensors.numpy.load(safetensors.numpy.save(nest(name, arrays))))
    np.testing.assert_allclose(LEARNERS[name].estimate(stored, new), expected.reshape(200, targets), atol=1e-9)


def test_the_resnet_learns_where_a_wave_lies_in_the_beat(rng):
    places = rng.uniform(-1.7, 1.7, (400, 1))
    beats = np.exp(-(((np.arange(BEAT_POINTS) - 16 - 3 * places) / 4) ** 2))
    x = np.hstack([rng.normal(size=(400, 1)), beats])
    model = fit_resnet(x[:100], places[:100], 0, width=4, steps=150, rate=0.01, decay=0.01)
    assert np.abs(resnet_estimates(model, x[100:]) - places[100:]).mean() < 0.15


def test_columns_are_tamed_with_the_training_rows_values():
    ramp = np.arange(101.0)
    x = np.column_stack([np.ones(101), np.where(ramp < 30, ramp, np.nan), ramp])
    fitted = fit_columns(x, ramp[:, None], 0.1, 0.5)
    new = np.array([[0, 0, np.nan], [0, 0, 1e9], [0, 0, -5.0]])
    np.testing.assert_allclose(apply_columns(fitted, new), np.array([[0], [40], [-40]]) / ramp.clip(10, 90).std())


def test_a_copy_of_a_good_feature_ranks_below_a_weaker_new_one(rng):
    strong, weak, noise = rng.normal(size=(3, 500))
    x = np.column_stack([noise, strong + 0.2 * rng.normal(size=500), weak, strong])
    assert fit_columns(x, (2 * strong + weak)[:, None], 0.0, 0.5)["position"][:2].tolist() in ([3, 2], [1, 2])


def test_the_stack_recovers_a_mixture_and_gives_no_negative_weight(rng):
    members = rng.normal(size=(2000, 3, 1))
    y = 5 + 0.7 * members[:, 0] + 0.3 * members[:, 1] - 0.1 * members[:, 2]
    stack = blending.fit_stack(members, y, 0.0)
    np.testing.assert_allclose([*stack["weights"][:, 0], *stack["start"]], [0.7, 0.3, 0, 5], atol=0.01)
    np.testing.assert_allclose(blending.fit_stack(members, y, 1e6)["weights"], 1 / 3, atol=1e-4)
    np.testing.assert_array_equal(blending.blend(blending.fit_best(members, y - 5, 0.0), members), members[:, 0])


def test_the_correction_removes_a_bias_by_age_and_sex():
    people = np.array([(age, sex) for age in range(20, 81) for sex in (0.0, 1.0)])
    bias = 0.2 * (people[:, :1] - 50) + 6 * (people[:, 1:] - 0.5)
    model = blending.fit_correction(people, bias, 0.0)
    asked = np.array([[70, 1], [70, np.nan], [np.nan, np.nan]])
    np.testing.assert_allclose(blending.correction(model, asked)[:, 0], [7, 4, 0], atol=1e-6)


@pytest.fixture
def model():
    config = configs.get("features_bp:cpu").model
    config.learners = ("ridge", "gaussian_process")
    config.ridge.update(features=(5,), penalty=(1.0,))
    config.gaussian_process.update(features=(5,), noise=(0.1,), reach=(1.0,))
    return config


def test_neither_selection_nor_a_subjects_other_rows_leak_into_the_inner_folds(rng, model):
    """Labels are noise, each subject has three equal rows, and 150 features offer many a chance correlation."""
    subjects = np.repeat(np.arange(60), 3)

    def agreement(folds):
        rows, y = Rows(rng.normal(size=(60, 150))[subjects], np.zeros((180, 4))), rng.normal(size=(60, 1))[subjects]
        choices = choose_settings(model.learners, rows, y, folds, model, 0)
        return max(np.corrcoef(choice.estimates[:, 0], y[:, 0])[0, 1] for choice in choices.values())

    # Features ranked once on all rows give about 0.5.
    assert np.mean([agreement(subject_folds(subjects, 5, seed)) for seed in range(6)]) < 0.2
    assert agreement(subject_folds(np.arange(180), 5, 0)) > 0.7  # What a leak looks like.


def test_the_ensemble_finds_the_setting_the_features_and_the_outside_model_that_matter(rng, model):
    model.ridge.penalty = (1e6, 1.0)
    x, hidden = rng.normal(size=(400, 20)), rng.normal(size=(400, 1))
    y = 0.8 * x[:, 3:4] + 0.4 * x[:, 7:8] + 0.5 * hidden

    def evidence(rows):
        outside = np.stack([0.5 * hidden, rng.normal(size=(400, 1))], axis=1)
        return Evidence(Rows(x[rows], np.zeros((200, 4))), np.full((200, 2), np.nan), outside[rows])

    model.shrinkage = 0.0
    fit = fit_ensemble(evidence(slice(200)), y[:200], np.arange(200), model, 0)
    assert fit.settings["ridge"]["penalty"] == 1.0
    assert np.argsort(-fit.importances[:, 0])[:2].tolist() == [3, 7]
    np.testing.assert_allclose(fit.model["blend.weights"][2:, 0], [1, 0], atol=0.1)
    assert np.abs(ensemble_estimates(fit.model, model.learners, evidence(slice(200, None))) - y[200:]).mean() < 0.15
