"""How far training has come, and what the validation loss decides."""

import math
from dataclasses import dataclass, field
from typing import Any

from ml_collections import ConfigDict


@dataclass
class Progress:
    """Saved with each checkpoint.

    Attributes:
        losses: The training losses of the unfinished epoch.
        history: `epoch`, `train_loss`, `validation_loss` and `learning_rate` of each finished one. The validation
            loss is None if nobody is held out.
        reading_seconds: Spent reading batches, beside the steps.
        waiting_seconds: At most this long the devices had no batch to work on.
        averaged: How many steps' weights are in the average. Once there are any, the latest average is kept.
        symptom: What showed, at the last epoch's end, that the network is not learning.
    """

    step: int = 0
    seconds: float = 0.0
    losses: list[float] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    rate_factor: float = 1.0
    reading_seconds: float = 0.0
    waiting_seconds: float = 0.0
    averaged: int = 0
    symptom: str = ""

    @property
    def best_epoch(self) -> int:
        """The epoch whose weights are kept, from 1: that of the lowest validation loss, or the last if averaging."""
        if self.averaged or any(epoch["validation_loss"] is None for epoch in self.history):
            return len(self.history)
        return int(min(self.history, key=lambda epoch: epoch["validation_loss"])["epoch"]) if self.history else 0

    @property
    def flat_epochs(self) -> int:
        return len(self.history) - self.best_epoch

    def end_epoch(
        self, validation_loss: float | None, scheduled_rate: float, train: ConfigDict, symptom: str = ""
    ) -> None:
        """Record a finished epoch, and lower the rate if the schedule is `plateau` and the loss has stalled."""
        self.history.append(
            {
                "epoch": len(self.history) + 1,
                "train_loss": math.fsum(self.losses) / len(self.losses),
                "validation_loss": validation_loss,
                "learning_rate": scheduled_rate * self.rate_factor,
            }
        )
        self.losses, self.symptom = [], symptom
        if train.schedule == "plateau" and self.flat_epochs and self.flat_epochs % train.plateau_patience == 0:
            self.rate_factor *= train.plateau_factor

    def finished(self, train: ConfigDict) -> bool:
        """Whether the last epoch has passed, or `train.stop_patience` has run out."""
        return len(self.history) >= train.epochs or 0 < train.stop_patience <= self.flat_epochs

    def summary(self, batch_size: int) -> dict[str, Any]:
        """The `training` entry of metrics.json. Times are in seconds."""
        return {
            "seconds": self.seconds,
            "input_wait": self.waiting_seconds / self.seconds,
            "input_examples_per_second": self.step * batch_size / self.reading_seconds,
            "best_epoch": self.best_epoch,
            "averaged_steps": self.averaged,
            "examples_per_epoch": self.step * batch_size // len(self.history),
            "symptom": self.symptom,
            "history": self.history,
        }
