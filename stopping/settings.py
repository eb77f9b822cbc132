"""Every section of a config but the problem, and the defaults that depend on the problem."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stopping import checks
from stopping.errors import InputError, under
from stopping.policy.networks import ACTIVATION, WIDTH
from stopping.policy.settings import Model
from stopping.pricing.settings import Evaluation
from stopping.pricing.team import Team
from stopping.problem.problem import Problem
from stopping.runs.schema import describe
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View
from stopping.training.plan import Data, default_batch, default_steps
from stopping.training.trainer import check_options


@dataclass(frozen=True)
class Settings:
    """A config without its problem."""

    seed_everything: int = 0
    model: Model = field(default_factory=Model)
    data: Data = field(default_factory=Data)
    trainer: Mapping[str, Any] = field(default_factory=dict)
    evaluation: Evaluation = field(default_factory=Evaluation)
    checkpoint_every: int = 100
    compile: bool = False

    def __post_init__(self) -> None:
        checks.count("seed_everything", self.seed_everything, 0, 2**32 - 1)
        checks.count("checkpoint_every", self.checkpoint_every)
        if checks.flag("compile", self.compile) and self.model.objective.backward:
            raise InputError("compile", "does not apply to training backward")
        with under("trainer"):
            check_options(self.trainer)
        saving = self.trainer.get("enable_checkpointing", True)
        if not saving and self.checkpoint_every != Settings.checkpoint_every:
            raise InputError("checkpoint_every", "has no effect with checkpointing switched off")

    @property
    def shown(self) -> bool:
        """Whether progress goes to stderr."""
        return bool(self.trainer.get("enable_progress_bar", True))

    @property
    def batch_size(self) -> int:
        assert self.data.batch_size is not None, "only resolved settings have one"
        return self.data.batch_size

    def steps(self, problem: Problem) -> int:
        usual = 0 if problem.exercise.expires_today else default_steps(problem.last)
        return int(self.trainer.get("max_steps", usual))

    def resolved(self, view: View, team: Team | None = None) -> "Settings":
        """With every default written out: they depend on problem and hardware, and may change."""
        problem, model = view.problem, self.model
        network, replace = model.network, dataclasses.replace
        if network.hidden_layers:
            width, activation = network.width or WIDTH, network.activation or ACTIVATION
            network = replace(network, width=width, activation=activation)
        largest = view.ranking.count if view.ranking else None
        model = replace(model, inputs=replace(model.inputs, largest=largest), network=network)
        batch = self.data.batch_size or default_batch(simulator(view), model, team or Team())
        trainer = {"max_steps": self.steps(problem), **self.trainer}
        return replace(
            self, model=model, data=replace(self.data, batch_size=batch), trainer=trainer
        )

    def config(self, problem: Problem, files: dict[str, Any]) -> dict[str, Any]:
        """The whole config as plain data. Callbacks and profilers are objects, and are left out."""
        trainer = {k: v for k, v in self.trainer.items() if k not in ("callbacks", "profiler")}
        plain = dataclasses.asdict(dataclasses.replace(self, trainer=trainer))
        first = {"seed_everything": self.seed_everything, "problem": problem}
        return dict(describe(first | plain, files))
