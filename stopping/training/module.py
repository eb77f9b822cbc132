"""The LightningModule: a policy, its loss and its optimiser."""

import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, distributed

from stopping.policy.knots import training_stride
from stopping.policy.networks import EVERY
from stopping.policy.objectives import joint_loss, one_date_loss
from stopping.policy.policy import Policy
from stopping.policy.settings import Optimiser
from stopping.training.data import Batch
from stopping.training.soap import Soap

_RISE = 0.03  # the share of the steps over which the default learning rate climbs


def learning_rate(settings: Optimiser, step: float, steps: int) -> float:
    if settings.milestones is not None:
        drops = sum(step >= round(share * steps) for share in settings.milestones)
        return settings.learning_rate / 10.0**drops
    rise, fall = (step + 1) / (_RISE * steps), (1 + math.cos(math.pi * step / steps)) / 2
    return settings.learning_rate * min(rise, fall)


class StoppingModule(LightningModule):
    """Every schedule is a function of the step number, so there is none to store or restore."""

    def __init__(self, policy: Policy, steps: int, compiled: bool) -> None:
        super().__init__()
        self.policy, self.steps = policy, steps
        self.settings, self.objective = policy.model.optimiser, policy.model.objective
        self.joint_loss = torch.compile(joint_loss) if compiled else joint_loss
        self.stride = training_stride(policy.problem) if policy.model.network.knots else 1
        self.rate = 0.0
        self.reward: Tensor | None = None
        self.hurried: tuple[int, int] | None = None

    def hurry(self, start: int, end: int) -> None:
        """From step `start` on, squeeze what is left of the schedules so as to finish at `end`."""
        self.hurried = start, end
        self.trainer.fit_loop.epoch_loop.max_steps = end

    def scheduled(self, step: int) -> float:
        """Where a step is in the schedules."""
        if self.hurried is None:
            return step
        start, end = self.hurried
        return start + (step - start) * (self.steps - start) / (end - start)

    def stage(self) -> tuple[int, int, int]:
        """How many dates are trained already, the step within the next, and its length.
        Trained together, all dates are one stage."""
        stages = self.policy.problem.last - self.policy.first if self.objective.backward else 1
        done = ((self.global_step + 1) * stages - 1) // self.steps
        start, end = done * self.steps // stages, (done + 1) * self.steps // stages
        return done, self.global_step - start, end - start

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate = self.settings.learning_rate
        if self.settings.name == "sgd":
            return torch.optim.SGD(self.parameters(), rate)
        if self.settings.name == "soap":
            return Soap(self.parameters(), rate)
        clipped = bool(self.trainer.gradient_clip_val)
        return torch.optim.Adam(self.parameters(), rate, fused=not clipped)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        if self.settings.name == "soap" and self.trainer.world_size > 1:
            self._take_leaders_weights()

    @torch.no_grad()
    def _take_leaders_weights(self) -> None:
        """Different processors find different eigenvectors, and their ranks would drift apart."""
        weights = list(self.parameters())
        flat = torch.cat([each.flatten() for each in weights])
        distributed.broadcast(flat, 0)
        for own, leaders in zip(weights, flat.split([w.numel() for w in weights]), strict=True):
            own.copy_(leaders.view_as(own))

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        done, step, steps = self.stage()
        optimiser = self.trainer.optimizers[0]
        group = optimiser.param_groups[0]
        self.rate = group["lr"] = learning_rate(self.settings, self.scheduled(step), steps)
        if self.settings.name == "adam":
            correction = math.sqrt(1 - group["betas"][1] ** (step + 1))
            epsilon = self.settings.epsilon or 1e-8
            group["eps"] = epsilon / correction if self.settings.early_epsilon else epsilon
        if done and not step:
            # Momentum would go on moving the finished network. The next starts as its copy.
            optimiser.state.clear()
            finished = self.policy.problem.last - self.policy.first - done
            for tensor in self.policy.networks.state_dict().values():
                tensor[finished - 1] = tensor[finished]

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        done, step, steps = self.stage()
        warm = self.scheduled(step) < (self.objective.warm_start or 0) * steps
        if self.objective.backward:
            date = self.policy.problem.last - 1 - done
            loss, self.reward = one_date_loss(self.policy, batch.paths, date, warm)
        else:
            dates = slice(step % self.stride, None, self.stride) if self.stride > 1 else EVERY
            loss, self.reward = self.joint_loss(self.policy, batch.paths, warm, dates)
        return loss * batch.weight

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        """It was simulated there."""
        return batch
