"""Training a policy and pricing it, from start to end."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from stopping.effort.cost import check_memory
from stopping.errors import InputError, listening, warn
from stopping.jobs.evaluate import value_in, weights_digest
from stopping.jobs.ranks import digest, hardware, holding, preparing, working
from stopping.jobs.settings import Settings
from stopping.policy import transfer
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.result import Result
from stopping.pricing.valuation import check_request, value
from stopping.problem.problem import Problem
from stopping.runs.directory import RunDirectory
from stopping.runs.origins import Origins
from stopping.runs.schema import flatten
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View
from stopping.system.team import Team
from stopping.training import cluster
from stopping.training.checkpoints import Guard
from stopping.training.data import PathData
from stopping.training.module import StoppingModule
from stopping.training.monitor import Monitor
from stopping.training.trainer import LEARNING, train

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
            return self.root / f"job_{job}_{digest(config)}"
        return RunDirectory.next_version(self.root)


@listening(inherit=True)
def fit(
    problem: Problem,
    settings: Settings,
    output: Output | None,
    started: float,
    devices: Any = "auto",
    start: Policy | None = None,
    finish: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Train, from the policy `start` if there is one, and price. Without an output, nothing is
    written. `devices` is the default of `trainer.devices`, and `finish` may add to the result
    before it is stored."""
    if start is not None:
        problem = transfer.in_its_order(start, problem)
    if output and output.path:
        problem = RunDirectory(output.path).on_stored_dates(problem)
    check_request(problem, settings.evaluation)
    settings = _as_begun(settings, output).with_steps(problem, short=start is not None)
    trainer, planned = hardware(settings.trainer, devices)
    seed, begun = settings.seed_everything, None if start is None else weights_digest(start)
    origins = Origins.of(problem) if output else None  # before any of the user's code has run
    with preparing(), _explained(problem):
        view = _view(problem, settings, output, start)
        settings, policy = _new_policy(view, settings, planned, start)
    shared = [seed, settings.model, settings.data, settings.evaluation, trainer.max_steps, begun]
    if output is None or origins is None:
        with working(trainer, problem, shared) as team:
            _train(trainer, policy, settings, team, None)
            loop = Loop(team, settings.shown)
            return finish(value(policy, settings.evaluation, seed, loop, started))
    files: dict[str, Any] = dict(output.sources)
    config = settings.config(problem, files)
    with working(trainer, problem, shared) as team:
        run = RunDirectory(team.lead(lambda: output.choose(config)))
        with holding(run, team, f"give the same command with --out {run.path}"):
            notes = team.lead(lambda: run.record().notes_on(origins) if run.has_learned else [])
            team.lead(lambda: run.begin(config, _FIXED, files, view, begun, origins))
            for note in notes:
                warn(note)
            trained = team.lead(run.policy_file.exists)
            if settings.shown and team.rank == 0 and sys.stderr:
                remark = " (trained already)" if trained else ""
                print(f"Run directory: {run.path}{remark}", file=sys.stderr)
            if settings.trainer.get("logger", True):
                trainer.logger = TensorBoardLogger(run.path, "", "", default_hp_metric=False)
            if trained:
                history = run.restore(policy)
            else:
                history = _train(trainer, policy, settings, team, run.checkpoints)
                team.lead(lambda: run.save_policy(policy, history))
            loop = Loop(team, settings.shown)
            result = value_in(run, policy, settings.evaluation, seed, loop, started, finish)
            # Again, because pricing has settled the decision at time 0.
            team.lead(lambda: run.save_policy(policy, history))
            if isinstance(trainer.logger, TensorBoardLogger) and team.rank == 0:
                _log_outcome(trainer.logger, config, result)
            return result


def _as_begun(settings: Settings, output: Output | None) -> Settings:
    """With the defaults that a run already has: they may differ from release to release, and from
    one kind of hardware to another."""
    run = RunDirectory(output.path) if output and output.path else None
    if run is None or not run.has_begun:
        return settings
    return settings.with_defaults(flatten(run.config()))


def _view(
    problem: Problem, settings: Settings, output: Output | None, start: Policy | None
) -> View:
    run = RunDirectory(output.path) if output and output.path else None
    view = run.view_to_continue(problem, settings.model.inputs) if run else None
    if view is None and start is not None:
        return transfer.view_for(start, problem, "start_from")
    return view or choose_view(problem, settings.model.inputs)


def _new_policy(
    view: View, settings: Settings, team: Team, start: Policy | None
) -> tuple[Settings, Policy]:
    """The resolved settings and a calibrated policy, unless it could not be trained with them."""
    problem = view.problem
    source, model = simulator(view), settings.model.for_problem(problem)
    # The pilot runs of a huge problem are slow themselves, so these come first.
    plan = settings.plan(view, team)
    check_memory(source, model, plan.batch // team.size, team.device)
    plan.announce()
    settings = settings.resolved(view, team)
    if settings.batch_size < 2 * team.size:
        raise InputError("data.batch_size", f"must be at least 2 for each of the {team.size} ranks")
    check_memory(source, model, settings.batch_size // team.size, team.device)
    policy = Policy(problem, settings.model, settings.seed_everything, view)
    if model.objective.backward and plan.steps < problem.last - policy.first:
        raise InputError("trainer.max_steps", "must allow each date a step when training backward")
    policy.calibrate()
    if start is not None:
        transfer.start_from(policy, start)
    return settings, policy


def _train(
    trainer: Trainer, policy: Policy, settings: Settings, team: Team, checkpoints: Path | None
) -> list[list[float]]:
    options, batch = settings.trainer, settings.batch_size
    watched = settings.shown or checkpoints is not None or "callbacks" in options
    looks = 10 if watched else 1
    if policy.problem.process.supply("validation"):  # it then chooses the policy that is kept
        looks = 25
    every = options.get("val_check_interval", max(1, trainer.max_steps // looks))
    folder = checkpoints if options.get("enable_checkpointing", True) else None
    return train(
        trainer,
        StoppingModule(policy, trainer.max_steps, settings.compile),
        PathData(policy, batch, settings.data.antithetic, team),
        Monitor(team, batch, every, settings.shown),
        Guard(team, folder, settings.checkpoint_every),
    )


def _log_outcome(logger: TensorBoardLogger, config: dict[str, Any], result: Result) -> None:
    brief = {k: v for k, v in flatten(config).items() if v is not None and len(repr(v)) < 200}
    final = {"price": result.price, "std_error": result.std_error}
    logger.log_hyperparams(brief, final, config["trainer"]["max_steps"])
    logger.finalize("success")


@contextmanager
def _explained(problem: Problem) -> Iterator[None]:
    """If a simulation breaks down over thousands of years, the maturity is the cause."""
    try:
        yield
    except InputError as error:
        if not (causes := problem.exercise.dates.remarks()):
            raise
        raise InputError("problem.exercise", f"{causes[0]} As it is, {error.cause}") from None
