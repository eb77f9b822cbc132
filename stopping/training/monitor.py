"""Watching a run: the progress bar, TensorBoard, and a periodic out-of-sample price."""

import math
import time
from typing import Any

from lightning.pytorch import Callback, Trainer

from stopping.errors import Interrupted, RunError
from stopping.pricing.loop import Loop, progress_bar
from stopping.pricing.price import price
from stopping.pricing.settings import Evaluation
from stopping.system.team import Team


class Monitor(Callback):
    """Works on rank 0, and looks at the device only every few steps.

    With a limited supply of paths, training overfits in the end. The policy that priced best on
    the held-out paths is then the one that is kept.
    """

    def __init__(self, team: Team, batch_size: int, every: int, shown: bool) -> None:
        self.device, self.leads = team.device, team.rank == 0
        self.batch_size, self.every, self.shown = batch_size, every, shown
        self.history: list[list[float]] = []
        """Rows of step, price and standard error."""
        self.best: tuple[float, dict[str, Any]] | None = None
        self.bar: Any = None
        self.mark = 0, 0.0

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best = state_dict["history"], state_dict["best"]

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        step = trainer.global_step
        self.bar = progress_bar(
            "Training", "step", step, trainer.max_steps, self.shown and self.leads
        )
        self.mark = step, time.monotonic()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if not self.leads:
            return
        step, figures = trainer.global_step, {}
        final = step == trainer.max_steps
        if step % trainer.log_every_n_steps == 0 or final:  # type: ignore[attr-defined]
            before, then = self.mark
            self.mark = step, time.monotonic()
            figures["train/objective"] = pl_module.policy.problem.sign * float(pl_module.reward)
            figures["train/learning_rate"] = pl_module.rate
            figures["train/paths_per_second"] = (
                (step - before) * self.batch_size / (self.mark[1] - then)
            )
        if step % self.every == 0 or final:
            figures |= self._validate(pl_module.policy, step)
        for logger in trainer.loggers if figures else ():
            logger.log_metrics(figures, step)
        self.bar.total = trainer.max_steps
        self.bar.update()

    def _validate(self, policy: Any, step: int) -> dict[str, float]:
        supply = policy.problem.process.supply("validation")
        paths = max(4, min(supply, 2**15) if supply else 2 * min(self.batch_size, 1024))
        loop = Loop(Team(device=self.device))
        try:
            waiting = price(policy, Evaluation(paths), policy.seed, loop, "validation").waiting
        except (RunError, Interrupted):
            return {}  # The guard reports diverged weights, or a signal, on every rank.
        if supply and waiting.value >= (self.best[0] if self.best else -math.inf):
            self.best = waiting.value, {k: v.cpu().clone() for k, v in policy.state_dict().items()}
        value, error = waiting.times(policy.problem.sign)
        self.history.append([step, value, error])
        self.bar.set_postfix_str(f"price={value:.6g}", refresh=False)
        return {"validation/price": value, "validation/std_error": error}

    def teardown(self, *_: Any, **__: Any) -> None:
        if self.bar is not None:
            self.bar.close()

    on_exception = teardown
