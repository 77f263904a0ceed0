"""The training loop."""

import functools
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict
from tqdm import tqdm

from ppgjax.data import batches
from ppgjax.data.windows import spread
from ppgjax.errors import InputError
from ppgjax.io import paths
from ppgjax.io.paths import Location
from ppgjax.training import checkpoints, health, mesh, tensorboard
from ppgjax.training.interrupts import Interrupts
from ppgjax.training.model import Model, Weights
from ppgjax.training.optimizers import backbone_shares, learning_rates
from ppgjax.training.progress import Progress
from ppgjax.training.step import averaged, first_state, make_step, placed_state
from ppgjax.training.subset import Subset

log = logging.getLogger(__name__)

# Reading a loss waits for its step, so the newest are left unread to keep the device busy.
STEPS_AHEAD = 2
# Every network starts with constant estimates, so that gets no warning after a first epoch shorter than this.
STEPS_OF_GRACE = 200
# Each checkpoint that is replaced on Google Drive goes to its trash.
SECONDS_BETWEEN_DRIVE_SAVES = 900
MONITORED_EXAMPLES = 2048  # With nobody held out, so many training examples show whether the network is learning.


class Trainer:
    """Trains a model in a run folder. Call `resume`, or failing that `start`, and then `fit`.

    `validation` chooses the best epoch if it is `held_out`. Otherwise it is a sample of training, and the last epoch's
    weights are kept. `check_lock` is called before each checkpoint, to stop a run that has lost its folder to another.
    """

    def __init__(
        self,
        model: Model,
        train: ConfigDict,
        seed: int,
        training: Subset,
        validation: Subset,
        held_out: bool,
        workdir: Location,
        check_lock: Callable[[], None],
    ) -> None:
        self.model, self.train, self.seed = model, train, seed
        self.training, self.validation, self.held_out = training, validation, held_out
        self.workdir, self.checkpoints, self.check_lock = workdir, workdir / "checkpoints", check_lock
        if self.train.batch_size % jax.device_count():
            raise InputError(f"train.batch_size must be a multiple of the {jax.device_count()} devices")
        updates = math.ceil(len(self.training.positions) / (self.train.batch_size * self.train.accumulate))
        self.epoch_steps = updates * self.train.accumulate
        self.rates = learning_rates(train, train.epochs * updates).repeat(train.accumulate)
        self.backbone_shares = backbone_shares(train, train.epochs * updates).repeat(train.accumulate)
        self.steps = {frozen: make_step(model, train, frozen) for frozen in (False, True)}
        self.losses = jax.jit(functools.partial(model.losses, validating=True))
        self.unread: deque[Any] = deque()
        self.unsaved_best: tuple[Weights, int] | None = None
        self.first_key = jax.random.fold_in(jax.random.key(seed), 0)  # For the first weights. Step n has key n + 1.

    def resume(self) -> bool:
        """Restore the latest checkpoint, and return whether there was one."""
        shapes = jax.eval_shape(functools.partial(first_state, self.train), self.model.shapes)
        restored = checkpoints.restore_latest(self.checkpoints, shapes)
        if restored:
            self.state, self.progress = restored
            if self.progress.history:
                checkpoints.check_best(self.checkpoints)
            log.info("Resuming from step %d", self.progress.step)
        return bool(restored)

    def start(self, weights: Weights) -> None:
        self.state, self.progress = placed_state(self.train, weights), Progress()

    @property
    def weights(self) -> Weights:
        """The weights that are validated and kept: the running mean once it has begun, and the latest before."""
        return self.state["average" if self.progress.averaged else "weights"]

    def fit(self) -> Progress:
        """Train until the last epoch or an early stop, saving checkpoints. Returns how it went."""
        self.clock = time.monotonic()
        if self.model.stacked and not self.progress.finished(self.train):
            for subset in (self.training, self.validation):
                model, weights = self.model, self.state["weights"]
                subset.freeze(model.in_batches(model.frozen_features, weights, subset.inputs, subset.positions))
        with Interrupts() as interrupts:
            while not self.progress.finished(self.train):
                self._train_epoch(interrupts)
                self._end_epoch()
        return self.progress

    def _train_epoch(self, interrupts: Interrupts) -> None:
        progress, epoch = self.progress, len(self.progress.history) + 1
        steps = range(progress.step, epoch * self.epoch_steps)
        read = tensorboard.profiled(self._batches(steps), self.workdir, self.train.profile_steps * (epoch == 1))
        title, hidden = f"epoch {epoch}/{self.train.epochs}", None if mesh.is_leader() else True
        with tqdm(read, title, len(steps), leave=False, unit="step", disable=hidden) as bar:
            for batch in bar:
                self._step(batch)
                bar.set_postfix(loss=progress.losses[-1] if progress.losses else None, refresh=False)
                if progress.step < steps.stop:  # The epoch's end saves anyway.
                    self._pause(interrupts)

    def _step(self, batch: batches.Batch) -> None:
        progress = self.progress
        rate = float(self.rates[progress.step] * progress.rate_factor)
        fine_tuning = self.train.frozen > 0 or self.train.backbone_rate != 1
        share = float(self.backbone_shares[progress.step]) if fine_tuning else None
        self.state, loss = self.steps[share == 0](self.state, batch, self.seed, progress.step, rate, share)
        progress.step += 1
        if progress.step > (1 - self.train.average) * len(self.rates):
            progress.averaged += 1
            self.state["average"] = averaged(self.state["average"], self.state["weights"], progress.averaged)
        self.unread.append(loss)
        self._read_losses(leave=STEPS_AHEAD)

    def _pause(self, interrupts: Interrupts) -> None:
        stopping = interrupts.pending(self.progress.step)
        if stopping or self.progress.step % self.train.checkpoint_steps == 0:
            self._save(last=stopping)
        if stopping:
            log.info("Saved step %d; the same command resumes", self.progress.step)
            interrupts.leave()

    def _batches(self, steps: range) -> Iterator[batches.Batch]:
        """The steps' batches, timing how long they take to read and how long the devices wait.

        Another thread reads this host's rows and copies them to its devices, while the earlier steps run.
        """
        read = mesh.sharded(self.training.batch)

        def timed_read(positions: np.ndarray) -> batches.Batch:
            start, batch = time.monotonic(), read(positions)
            self.progress.reading_seconds += time.monotonic() - start
            return batch

        asked = time.monotonic()
        for batch in batches.shuffled(
            timed_read, len(self.training.positions), self.train.batch_size, self.seed, steps
        ):
            if not self.unread or self.unread[-1].is_ready():
                self.progress.waiting_seconds += time.monotonic() - asked
            yield batch
            asked = time.monotonic()

    def _read_losses(self, leave: int = 0) -> None:
        while len(self.unread) > leave:
            self.progress.losses.append(self._finite(float(self.unread.popleft())))

    def _end_epoch(self) -> None:
        progress = self.progress
        self._read_losses()
        loss, symptom = self._validate()
        progress.end_epoch(loss if self.held_out else None, float(self.rates[progress.step - 1]), self.train, symptom)
        if not progress.flat_epochs:
            self.unsaved_best = jax.tree.map(np.array, self.weights), progress.step
        self._save(last=progress.finished(self.train))
        tensorboard.record(self.workdir, progress.history[-1], progress.step)
        losses = f"training loss {progress.history[-1]['train_loss']:.4f}"
        if self.held_out:
            losses += f", validation loss {loss:.4f}"
        log.info(
            "epoch %d: %s, %.0f s", len(progress.history), losses, progress.seconds + time.monotonic() - self.clock
        )
        if symptom:
            log.warning("the network is not learning: %s", symptom)

    def _validate(self) -> tuple[float, str]:
        """The validation loss, and what shows that the network is not learning."""
        subset, model, count = self.validation, self.model, len(self.model.targets)
        losses, ends = np.empty(0), []
        for outputs, inputs in model.in_batches(model.outputs, self.weights, subset.inputs, subset.positions):
            labels = subset.labels(len(losses) + np.arange(len(outputs[0])), inputs)
            losses = np.append(losses, self.losses(outputs, labels))
            ends.append([x[[0, -1]] for x in (*outputs[:count], *labels)])  # Two of each batch are enough to diagnose.
        symptom = ""
        if count and (self.progress.history or self.progress.step >= STEPS_OF_GRACE):
            sample = [np.concatenate(each) for each in zip(*ends, strict=True)]
            symptom = health.diagnose(model.targets, sample[:count], sample[count:], self._features)
        return self._finite(float(losses.mean())), symptom

    def _features(self) -> np.ndarray | None:
        if self.model.stacked:
            return None
        rows = np.array(spread(len(self.validation.positions), self.train.batch_size))
        return next(self.model.in_batches(self.model.embed, self.weights, self.validation.inputs, rows))

    def _finite(self, loss: float) -> float:
        if not math.isfinite(loss):
            raise InputError(f"the loss became {loss} by step {self.progress.step}; lower train.learning_rate")
        return loss

    def _save(self, last: bool) -> None:
        self._read_losses()
        now = time.monotonic()
        if mesh.anyone(not last and paths.on_drive(self.workdir) and now - self.clock < SECONDS_BETWEEN_DRIVE_SAVES):
            return
        self.progress.seconds += now - self.clock
        self.clock = now
        self.check_lock()
        if self.unsaved_best:
            checkpoints.save_best(self.checkpoints, *self.unsaved_best)
            self.unsaved_best = None
        checkpoints.save_latest(self.checkpoints, self.state, self.progress)
