"""Fitting and evaluating from start to end: what the commands and `solve` share."""

import dataclasses
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger

from stopping import checks, signals
from stopping.errors import InputError, Interrupted, LeaderFailed, under
from stopping.files.atomic import save_tensors
from stopping.policy.fused import simulator
from stopping.policy.networks import ACTIVATION, WIDTH
from stopping.policy.policy import Policy
from stopping.policy.settings import Model
from stopping.policy.view import View
from stopping.pricing.loop import Loop
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.pricing.team import Team
from stopping.pricing.valuation import check_request, value
from stopping.problem.problem import Problem
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import describe, flatten
from stopping.training import cluster
from stopping.training.checkpoints import Guard
from stopping.training.data import PathData
from stopping.training.monitor import Monitor
from stopping.training.plan import Data, check_memory, default_batch, default_steps
from stopping.training.trainer import HARDWARE, LEARNING, check_options, make_trainer, train

# A run continues only if these are unchanged. Hardware and evaluation may differ.
_FIXED = ("seed_everything", "problem", "model", "data", *(f"trainer.{key}" for key in LEARNING))


@dataclass(frozen=True)
class Settings:
    """A config without its problem."""

    seed_everything: int = 0
    model: Model = field(default_factory=Model)
    data: Data = field(default_factory=Data)
    trainer: Mapping[str, Any] = field(default_factory=dict)
    evaluation: Evaluation = field(default_factory=Evaluation)
    checkpoint_every: int = 100

    def __post_init__(self) -> None:
        checks.count("seed_everything", self.seed_everything, 0, 2**32 - 1)
        checks.count("checkpoint_every", self.checkpoint_every)
        with under("trainer"):
            check_options(self.trainer)
        saving = self.trainer.get("enable_checkpointing", True)
        if not saving and self.checkpoint_every != Settings.checkpoint_every:
            raise InputError("checkpoint_every", "has no effect with checkpointing switched off")

    def resolved(self, problem: Problem) -> "Settings":
        """With every default that depends on the problem, or might change, written out."""
        view, model = View(problem, self.model.inputs), self.model
        network, replace = model.network, dataclasses.replace
        if network.hidden_layers:
            width, activation = network.width or WIDTH, network.activation or ACTIVATION
            network = replace(network, width=width, activation=activation)
        model = replace(
            model, inputs=replace(model.inputs, largest=view.k or None), network=network
        )
        batch = self.data.batch_size or default_batch(simulator(view), model)
        trainer = {"max_steps": default_steps(problem.last), **self.trainer}
        return replace(
            self, model=model, data=replace(self.data, batch_size=batch), trainer=trainer
        )

    def config(self, problem: Problem, files: dict[str, Any]) -> dict[str, Any]:
        """The whole config as plain data. Callbacks and profilers are objects, and are left out."""
        trainer = {k: v for k, v in self.trainer.items() if k not in ("callbacks", "profiler")}
        plain = dataclasses.asdict(dataclasses.replace(self, trainer=trainer))
        first = {"seed_everything": self.seed_everything, "problem": problem}
        return dict(describe(first | plain, files))


@dataclass(frozen=True)
class Output:
    """Where a run goes: `path`, or else a new version under `root`."""

    path: Path | None = None
    root: Path = Path("lightning_logs")
    sources: Mapping[str, Path] = field(default_factory=dict)
    """The user's modules, to be kept with the run."""

    def choose(self, config: dict[str, Any]) -> Path:
        if self.path is not None:
            return self.path
        if job := cluster.slurm_job():
            # A requeued job has to find its own run again.
            return self.root / f"job_{job}_{_digest(config)}"
        return RunDirectory.next_version(self.root)


def fit(problem: Problem, settings: Settings, output: Output | None, started: float) -> Result:
    """Train and price. Without an output, nothing is written."""
    check_request(problem, settings.evaluation)
    settings = settings.resolved(problem)
    options, batch = settings.trainer, settings.data.batch_size or 0
    trainer, source = make_trainer(options), simulator(View(problem, settings.model.inputs))
    ranks = trainer.num_devices * trainer.num_nodes
    if batch < 2 * ranks:
        raise InputError("data.batch_size", f"must be at least 2 for each of the {ranks} ranks")
    check_memory(source, settings.model, batch // ranks, trainer.strategy.root_device)
    policy = Policy(problem, settings.model, settings.seed_everything)
    if settings.model.objective.backward and options["max_steps"] < problem.last - policy.first:
        raise InputError("trainer.max_steps", "must allow each date a step when training backward")
    policy.calibrate()
    files: dict[str, Any] = dict(output.sources) if output else {}
    config = settings.config(problem, files) if output else {}
    shown = options.get("enable_progress_bar", True)
    with _working(trainer) as team:
        run = RunDirectory(team.lead(lambda: output.choose(config))) if output else None
        with _holding(run, team):
            if run is not None:
                team.lead(lambda: run.begin(config, _FIXED, files))
                _tell(team, shown, f"Run directory: {run.path}")
                if options.get("logger", True):
                    trainer.logger = TensorBoardLogger(run.path, "", "", default_hp_metric=False)
            if run is not None and team.lead(run.policy_file.exists):
                _tell(team, shown, "This run is trained already; pricing its policy.")
                history = run.restore(policy)
            else:
                saving = run is not None and options.get("enable_checkpointing", True)
                guard = Guard(
                    team, run.checkpoints if run and saving else None, settings.checkpoint_every
                )
                every = 25 if problem.process.supply("validation") else 10
                every = options.get("val_check_interval", max(1, options["max_steps"] // every))
                data = PathData(policy, batch, settings.data.antithetic, team)
                history = train(trainer, policy, data, Monitor(team, batch, every, shown), guard)
                if run is not None:
                    team.lead(lambda: run.save_policy(policy, history))
            result = _value(
                policy, settings.evaluation, policy.seed, run, Loop(team, shown), started
            )
            if run is not None:
                team.lead(lambda: run.save_policy(policy, history))
            if isinstance(trainer.logger, TensorBoardLogger) and team.rank == 0:
                _log_outcome(trainer.logger, config, result, history)
            return result


def evaluate(
    policy: Policy,
    settings: Evaluation,
    seed: int,
    hardware: Mapping[str, Any],
    run: RunDirectory | None,
    started: float,
) -> Result:
    """Price a trained policy."""
    check_request(policy.problem, settings)
    checks.count("seed", seed, 0, 2**32 - 1)
    with under("trainer"):
        checks.known_keys(hardware, HARDWARE)
        check_options(hardware)
    with _working(make_trainer(hardware)) as team, _holding(run, team):
        loop = Loop(team, hardware.get("enable_progress_bar", True))
        return _value(policy, settings, seed, run, loop, started)


def _value(
    policy: Policy,
    settings: Evaluation,
    seed: int,
    run: RunDirectory | None,
    loop: Loop,
    started: float,
) -> Result:
    if run is None:
        return value(policy, settings, seed, loop, started)
    file = run.path / f"evaluation-{_digest(settings, seed, loop.team.device.type)}.pt"
    loop.progress = loop.team.lead(lambda: run.load_progress(file))
    loop.save = lambda progress: save_tensors(file, progress)
    result = value(policy, settings, seed, loop, started)
    loop.team.lead(lambda: run.save_result(result))
    loop.team.lead(lambda: file.unlink(missing_ok=True))
    return result


def _log_outcome(
    logger: TensorBoardLogger, config: dict[str, Any], result: Result, history: list[list[float]]
) -> None:
    from stopping.runs.figures import (
        figures,
        pixels,
    )  # matplotlib is slow to load, so only if needed

    brief = {key: value for key, value in flatten(config).items() if len(repr(value)) < 200}
    final = {"price": result.price, "std_error": result.std_error}
    logger.log_hyperparams(brief, final, config["trainer"]["max_steps"])
    for title, figure in figures(result, history).items():
        logger.experiment.add_image(title, pixels(figure), dataformats="HWC")
    logger.finalize("success")


@contextmanager
def _working(trainer: Any) -> Iterator[Team]:
    with signals.deferred():
        team = cluster.join(trainer)
        try:
            yield team
        except Interrupted as stop:
            if team.rank:
                raise LeaderFailed from None
            if stop.signal == signals.REQUEUE and cluster.slurm_job():
                cluster.requeue()
            raise


@contextmanager
def _holding(run: RunDirectory | None, team: Team) -> Iterator[None]:
    if run is not None:
        team.lead(run.claim)
    try:
        yield
    except Interrupted as stop:
        if run is not None:
            stop.advice = f" Give the same command, for {run.path}, to continue."
        raise
    finally:
        if run is not None:
            run.release()


def _tell(team: Team, shown: bool, message: str) -> None:
    if shown and team.rank == 0:
        print(message, file=sys.stderr)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
