"""Every section of a config but the problem, and the defaults that depend on the problem."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stopping.effort.plan import Plan
from stopping.effort.training import default_batch, default_steps, usual_batch
from stopping.errors import InputError, under
from stopping.policy.networks import ACTIVATION, WIDTH
from stopping.policy.settings import Model
from stopping.pricing.settings import Evaluation, Implied
from stopping.problem.problem import Problem
from stopping.reading import checks
from stopping.runs.schema import describe
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View
from stopping.system.team import Team
from stopping.training.data import Data
from stopping.training.trainer import check_options

_CHOSEN_FOR_A_RUN = (
    *("data.batch_size", "model.region", "model.network.knots", "model.objective.warm_start"),
    "model.optimiser.name",
)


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
    implied: Implied = field(default_factory=Implied)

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

    def with_steps(self, problem: Problem, short: bool = False) -> "Settings":
        """With a number of steps. It is `short` for a training that starts from another policy."""
        usual = default_steps(problem, self.model.for_problem(problem), short)
        steps = int(self.trainer.get("max_steps", 0 if problem.timeline.expires_today else usual))
        return dataclasses.replace(self, trainer={**self.trainer, "max_steps": steps})

    def with_defaults(self, stored: Mapping[str, Any]) -> "Settings":
        """With a stored config's values, by their dotted keys, for all that was left to default."""

        def filled(section: Any, prefix: str) -> Any:
            changes = {}
            for name, value in vars(section).items():
                if dataclasses.is_dataclass(value):
                    changes[name] = filled(value, f"{prefix}{name}.")
                elif value is None and f"{prefix}{name}" in _CHOSEN_FOR_A_RUN:
                    changes[name] = stored.get(f"{prefix}{name}")
            return dataclasses.replace(section, **changes)

        settings: Settings = filled(self, "")
        return settings

    def plan(self, view: View, team: Team) -> Plan:
        """The effort of a fit. Until they are `resolved`, its batch is the usual one."""
        model, asked = self.model.for_problem(view.problem), self.evaluation
        steps = self.with_steps(view.problem).trainer["max_steps"]
        batch = self.data.batch_size or usual_batch(simulator(view), model, team)
        return Plan(view, model, team, steps, batch, asked.paths, asked.upper_bound, asked.greeks)

    def resolved(self, view: View, team: Team | None = None) -> "Settings":
        """With every default written out: they depend on problem and hardware, and may change."""
        problem, model = view.problem, self.model.for_problem(view.problem)
        network, replace = model.network, dataclasses.replace
        if network.hidden_layers:
            width, activation = network.width or WIDTH, network.activation or ACTIVATION
            network = replace(network, width=width, activation=activation)
        largest = view.ranking.count if view.ranking else None
        model = replace(model, inputs=replace(model.inputs, largest=largest), network=network)
        batch = self.data.batch_size or default_batch(simulator(view), model, team or Team())
        data = replace(self.data, batch_size=batch)
        return replace(self.with_steps(problem), model=model, data=data)

    def config(self, problem: Problem, files: dict[str, Any]) -> dict[str, Any]:
        """The whole config as plain data. Callbacks and profilers are objects, and are left out."""
        trainer = {k: v for k, v in self.trainer.items() if k not in ("callbacks", "profiler")}
        plain = dataclasses.asdict(dataclasses.replace(self, trainer=trainer))
        if self.implied.key is None:
            del plain["implied"]
        first = {"seed_everything": self.seed_everything, "problem": problem}
        return dict(describe(first | plain, files))
