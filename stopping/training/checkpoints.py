"""Checkpoints that survive a kill, and stopping between two steps when a signal comes."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins import CheckpointIO

from stopping.errors import InputError, RunError, warn
from stopping.files.atomic import load_tensors, save_tensors
from stopping.system import signals
from stopping.system.team import Team

KEPT = 2  # checkpoints, so that one is left if the newest is damaged
_CHECK_STEPS = 20  # between two looks for NaN


class AtomicCheckpoints(CheckpointIO):
    """Keeps a failed write's error for later: the other ranks are waiting at a barrier."""

    error: RunError | None = None

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        try:
            save_tensors(Path(path), checkpoint)
        except RunError as error:
            self.error = error

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> Any:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def _oldest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("step-?????????.ckpt"))


def newest_checkpoint(folder: Path) -> Path | None:
    """The newest checkpoint that is whole. Damaged ones are renamed, not deleted."""
    for path in reversed(_oldest_first(folder)):
        try:
            load_tensors(path)
        except InputError:
            path.replace(path.with_suffix(".damaged"))
            earlier = _oldest_first(folder)
            fallback = earlier[-1].name if earlier else "the start"
            warn(f"{path.name} is damaged; going back to {fallback}")
        else:
            return path
    return None


class Guard(Callback):
    """Between steps, the ranks agree whether to save and whether to stop."""

    def __init__(self, team: Team, folder: Path | None, every: int) -> None:
        self.team, self.folder, self.every = team, folder, every
        self.signal = 0

    def on_train_start(self, *_: Any, **__: Any) -> None:
        # Lightning has just put in its own SIGTERM handler, which exits 0 and saves nothing.
        signals.reclaim()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        step = trainer.global_step
        self.signal = self.team.highest(self.team.signal())
        saving = bool(self.signal) or step % self.every == 0 or step == trainer.max_steps
        if saving or step % _CHECK_STEPS == 0:
            self.team.lead(lambda: _check_finite(pl_module, step))
        if saving:
            self._save(trainer)
        trainer.should_stop |= bool(self.signal)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.global_step < trainer.max_steps and not self.signal:
            # A slow batch was given up half-way.
            self.signal = self.team.highest(self.team.signal())
            if self.signal and trainer.global_step:
                self._save(trainer)

    def _save(self, trainer: Trainer) -> None:
        if self.folder is not None:
            file = self.folder / f"step-{trainer.global_step:09d}.ckpt"
            trainer.save_checkpoint(file, weights_only=False)
            self.team.lead(lambda: self._prune(trainer.strategy.checkpoint_io))

    def _prune(self, store: Any) -> None:
        if store.error is not None:
            raise store.error
        assert self.folder is not None
        for path in _oldest_first(self.folder)[:-KEPT]:
            store.remove_checkpoint(path)


def _check_finite(pl_module: Any, step: int) -> None:
    sums = [weights.detach().sum() for weights in pl_module.parameters()]
    if not torch.stack([pl_module.reward, *sums]).sum().isfinite():
        raise RunError(
            f"the loss or the weights turned NaN by step {step}; try a lower "
            "model.optimiser.learning_rate. Earlier checkpoints are intact"
        )
