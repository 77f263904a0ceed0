"""A small transformer that follows the pressure between cuff readings, in place of ours: python own_tracker.py"""

import jax.numpy as jnp
from flax import nnx
from jax import Array

import ppgjax
from experiments import configs
from ppgjax.data.simulator import simulate
from ppgjax.methods.track_bp.process import Inputs

WIDTH = 32


class SmallTransformer(nnx.Module):
    """Each window attends to the readings. It returns SBP, DBP and the mean pressure, and an SD for each, in mmHg."""

    def __init__(self, features: int, *, rngs: nnx.Rngs) -> None:
        self.window = nnx.Linear(2 * features + 1, WIDTH, rngs=rngs)
        self.reading = nnx.Linear(2 * features + 7, WIDTH, rngs=rngs)
        self.attention = nnx.MultiHeadAttention(4, WIDTH, decode=False, rngs=rngs)
        self.hidden = nnx.Linear(2 * WIDTH, WIDTH, rngs=rngs)
        self.output = nnx.Linear(WIDTH, 6, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def __call__(self, inputs: Inputs) -> tuple[Array, Array]:
        latest = inputs.readings[:, :1]  # All pressures and pulses are taken as changes from the latest reading's.

        def token(pulses: Array, minutes: Array, *more: Array) -> Array:
            change = (pulses - inputs.pulses[:, :1]).reshape(*minutes.shape, -1)
            return jnp.concatenate([change, jnp.log1p(minutes)[..., None], *more], axis=2)

        windows = self.window(token(inputs.windows, inputs.minutes))
        values = (inputs.readings - latest) / 10, jnp.log1p(inputs.errors)
        readings = self.reading(token(inputs.pulses, inputs.ages, *values))
        attended = self.attention(windows, readings, mask=inputs.known[:, None, None, :])
        outputs = self.output(nnx.tanh(self.hidden(jnp.concatenate([windows, attended], axis=2))))
        return latest + 10 * outputs[..., :3], 5 * nnx.softplus(outputs[..., 3:])


if __name__ == "__main__":
    config = configs.get("track_bp:smoke")  # Simulated people. Use track_bp:cpu and your data to learn in earnest.
    config.tracking.model = "own_tracker:SmallTransformer"
    config.train.learning_rate = 3e-3
    print(ppgjax.train(config, "runs/own_tracker").metrics["verdicts"]["sbp"]["text"])

    run = ppgjax.load("runs/own_tracker", trust_code=True)  # Loading it imports this module.
    print(run.predict(simulate(1, 0, 60.0, cuff_every=30.0))[["start", "sbp", "sbp_low", "sbp_high"]])
