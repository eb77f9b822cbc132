"""Fitting and evaluating from start to end: what the commands and `solve` share."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from stopping import checks, signals
from stopping.errors import InputError, Interrupted, LeaderFailed, under
from stopping.files.atomic import save_tensors
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.pricing.team import Team
from stopping.pricing.valuation import check_request, value
from stopping.problem.problem import Problem
from stopping.runs.directory import RunDirectory
from stopping.runs.figures import figures, pixels
from stopping.runs.schema import flatten
from stopping.settings import Settings
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View
from stopping.training import cluster
from stopping.training.checkpoints import Guard
from stopping.training.data import PathData
from stopping.training.module import StoppingModule
from stopping.training.monitor import Monitor
from stopping.training.plan import check_memory
from stopping.training.trainer import HARDWARE, LEARNING, check_options, make_trainer, train

# A run continues only if these are unchanged. Hardware and evaluation may differ.
_FIXED = ("seed_everything", "problem", "model", "data", *(f"trainer.{key}" for key in LEARNING))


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
    there = RunDirectory(output.path) if output and output.path else None
    view = there.view_to_continue(problem, settings.model.inputs) if there else None
    view = view or choose_view(problem, settings.model.inputs)
    settings = settings.resolved(view)
    trainer, seed = make_trainer(settings.trainer), settings.seed_everything
    policy = _new_policy(view, settings, trainer)
    if output is None:
        with _working(trainer) as team:
            _train(trainer, policy, settings, team, None)
            return value(policy, settings.evaluation, seed, Loop(team, settings.shown), started)
    files: dict[str, Any] = dict(output.sources)
    config = settings.config(problem, files)
    with _working(trainer) as team:
        run = RunDirectory(team.lead(lambda: output.choose(config)))
        with _holding(run, team, f"give the same command with --out {run.path}"):
            team.lead(lambda: run.begin(config, _FIXED, files, view))
            trained = team.lead(run.policy_file.exists)
            if settings.shown and team.rank == 0:
                print(f"Run directory: {run.path}{' (trained already)' * trained}", file=sys.stderr)
            if settings.trainer.get("logger", True):
                trainer.logger = TensorBoardLogger(run.path, "", "", default_hp_metric=False)
            if trained:
                history = run.restore(policy)
            else:
                history = _train(trainer, policy, settings, team, run.checkpoints)
                team.lead(lambda: run.save_policy(policy, history))
            loop = Loop(team, settings.shown)
            result = _value_in(run, policy, settings.evaluation, seed, loop, started)
            # Again, because pricing has settled the decision at time 0.
            team.lead(lambda: run.save_policy(policy, history))
            if isinstance(trainer.logger, TensorBoardLogger) and team.rank == 0:
                _log_outcome(trainer.logger, config, result)
            return result


def _new_policy(view: View, settings: Settings, trainer: Trainer) -> Policy:
    """A calibrated policy, unless it could not be trained with these settings."""
    model, ranks = settings.model, trainer.num_devices * trainer.num_nodes
    if settings.batch_size < 2 * ranks:
        raise InputError("data.batch_size", f"must be at least 2 for each of the {ranks} ranks")
    problem, source = view.problem, simulator(view)
    check_memory(source, model, settings.batch_size // ranks, trainer.strategy.root_device)
    policy = Policy(problem, model, settings.seed_everything, view)
    if model.objective.backward and trainer.max_steps < problem.last - policy.first:
        raise InputError("trainer.max_steps", "must allow each date a step when training backward")
    policy.calibrate()
    return policy


def _train(
    trainer: Trainer, policy: Policy, settings: Settings, team: Team, checkpoints: Path | None
) -> list[list[float]]:
    options, batch = settings.trainer, settings.batch_size
    # With a limited supply of paths the validation chooses the policy, so it looks more often.
    looks = 25 if policy.problem.process.supply("validation") else 10
    every = options.get("val_check_interval", max(1, trainer.max_steps // looks))
    folder = checkpoints if options.get("enable_checkpointing", True) else None
    return train(
        trainer,
        StoppingModule(policy, trainer.max_steps, settings.compile),
        PathData(policy, batch, settings.data.antithetic, team),
        Monitor(team, batch, every, settings.shown),
        Guard(team, folder, settings.checkpoint_every),
    )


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
    with _working(make_trainer(hardware)) as team:
        loop = Loop(team, hardware.get("enable_progress_bar", True))
        if run is None:
            return value(policy, settings, seed, loop, started)
        with _holding(run, team, "give the same command again"):
            return _value_in(run, policy, settings, seed, loop, started)


def _value_in(
    run: RunDirectory, policy: Policy, settings: Evaluation, seed: int, loop: Loop, started: float
) -> Result:
    """Price a policy, keeping the progress and then the result in its run."""
    file = run.path / f"evaluation-{_digest(settings, seed, loop.team.device.type)}.pt"
    loop.progress = loop.team.lead(lambda: run.load_progress(file))
    loop.save = lambda progress: save_tensors(file, progress)
    result = value(policy, settings, seed, loop, started)
    loop.team.lead(lambda: run.save_result(result))
    loop.team.lead(lambda: file.unlink(missing_ok=True))
    return result


def _log_outcome(logger: TensorBoardLogger, config: dict[str, Any], result: Result) -> None:
    brief = {k: v for k, v in flatten(config).items() if v is not None and len(repr(v)) < 200}
    final = {"price": result.price, "std_error": result.std_error}
    logger.log_hyperparams(brief, final, config["trainer"]["max_steps"])
    for title, figure in figures(result, history=[]).items():
        logger.experiment.add_image(title, pixels(figure), dataformats="HWC")
    logger.finalize("success")


@contextmanager
def _working(trainer: Trainer) -> Iterator[Team]:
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
def _holding(run: RunDirectory, team: Team, remedy: str) -> Iterator[None]:
    team.lead(run.claim)
    try:
        yield
    except Interrupted as stop:
        stop.advice = f" To continue, {remedy}"
        raise
    finally:
        run.release()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
