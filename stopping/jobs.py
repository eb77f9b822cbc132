"""Fitting and evaluating from start to end: what the commands and `solve` share."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from stopping import checks, signals
from stopping.errors import InputError, Interrupted, LeaderFailed, listening, under, warn
from stopping.files.atomic import save_tensors
from stopping.policy import transfer
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.price import FEWEST_PATHS
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.pricing.team import Team
from stopping.pricing.valuation import check_request, value
from stopping.problem.problem import Problem
from stopping.quiet import is_leader
from stopping.runs.directory import RunDirectory
from stopping.runs.origins import Origins
from stopping.runs.schema import UNSTORED, describe, flatten
from stopping.settings import Settings
from stopping.simulation.choice import choose_view
from stopping.simulation.fastest import simulator
from stopping.simulation.view import View
from stopping.training import cluster
from stopping.training.checkpoints import Guard
from stopping.training.data import PathData
from stopping.training.module import StoppingModule
from stopping.training.monitor import Monitor
from stopping.training.plan import announce, check_memory, usual_batch
from stopping.training.trainer import HARDWARE, LEARNING, check_options, make_trainer, train
from stopping.version import source_digest

# A run continues only if these are unchanged. Hardware and evaluation may differ.
_FIXED = ("seed_everything", "problem", "model", "data", *(f"trainer.{key}" for key in LEARNING))
OTHER_VERSION = "Another version of stopping trained this policy, and the present one priced it."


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
    trainer = make_trainer(settings.trainer, devices)
    seed, begun = settings.seed_everything, None if start is None else _weights_digest(start)
    origins = Origins.of(problem) if output else None  # before any of the user's code has run
    with _preparing(), _explained(problem):
        view = _view(problem, settings, output, start)
        settings, policy = _new_policy(view, settings, trainer, start)
    shared = [seed, settings.model, settings.data, settings.evaluation, trainer.max_steps, begun]
    if output is None or origins is None:
        with _working(trainer, problem, shared) as team:
            _train(trainer, policy, settings, team, None)
            loop = Loop(team, settings.shown)
            return finish(value(policy, settings.evaluation, seed, loop, started))
    files: dict[str, Any] = dict(output.sources)
    config = settings.config(problem, files)
    with _working(trainer, problem, shared) as team:
        run = RunDirectory(team.lead(lambda: output.choose(config)))
        with _holding(run, team, f"give the same command with --out {run.path}"):
            notes = team.lead(lambda: run.record().notes_on(origins) if run.has_learned else [])
            team.lead(lambda: run.begin(config, _FIXED, files, view, begun, origins))
            for note in notes:
                warn(note)
            trained = team.lead(run.policy_file.exists)
            if settings.shown and team.rank == 0 and sys.stderr:
                print(f"Run directory: {run.path}{' (trained already)' * trained}", file=sys.stderr)
            if settings.trainer.get("logger", True):
                trainer.logger = TensorBoardLogger(run.path, "", "", default_hp_metric=False)
            if trained:
                history = run.restore(policy)
            else:
                history = _train(trainer, policy, settings, team, run.checkpoints)
                team.lead(lambda: run.save_policy(policy, history))
            loop = Loop(team, settings.shown)
            result = _value_in(run, policy, settings.evaluation, seed, loop, started, finish)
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
    view: View, settings: Settings, trainer: Trainer, start: Policy | None
) -> tuple[Settings, Policy]:
    """The resolved settings and a calibrated policy, unless it could not be trained with them."""
    team, problem = _planned(trainer), view.problem
    source, model = simulator(view), settings.model.for_problem(problem)
    # The pilot runs of a huge problem are slow themselves, so these come first.
    batch = settings.data.batch_size or usual_batch(source, model, team)
    check_memory(source, model, batch // team.size, team.device)
    pricing = settings.evaluation.paths or FEWEST_PATHS
    announce(simulator(view, team.device), model, trainer.max_steps * batch, pricing, team)
    settings = settings.resolved(view, team)
    if settings.batch_size < 2 * team.size:
        raise InputError("data.batch_size", f"must be at least 2 for each of the {team.size} ranks")
    check_memory(source, model, settings.batch_size // team.size, team.device)
    policy = Policy(problem, settings.model, settings.seed_everything, view)
    if model.objective.backward and trainer.max_steps < problem.last - policy.first:
        raise InputError("trainer.max_steps", "must allow each date a step when training backward")
    policy.calibrate()
    if start is not None:
        transfer.start_from(policy, start)
    return settings, policy


def _weights_digest(policy: Policy) -> str:
    weights = (each.detach().cpu().numpy().tobytes() for each in policy.parameters())
    return hashlib.sha256(b"".join(weights)).hexdigest()[:16]


def _planned(trainer: Trainer) -> Team:
    """The hardware, before the ranks have met."""
    return Team(size=trainer.num_devices * trainer.num_nodes, device=trainer.strategy.root_device)


def _train(
    trainer: Trainer, policy: Policy, settings: Settings, team: Team, checkpoints: Path | None
) -> list[list[float]]:
    options, batch = settings.trainer, settings.batch_size
    # With a limited supply of paths the validation chooses the policy, so it looks more often.
    watched = settings.shown or checkpoints is not None or "callbacks" in options
    looks = 25 if policy.problem.process.supply("validation") else 10 if watched else 1
    every = options.get("val_check_interval", max(1, trainer.max_steps // looks))
    folder = checkpoints if options.get("enable_checkpointing", True) else None
    return train(
        trainer,
        StoppingModule(policy, trainer.max_steps, settings.compile),
        PathData(policy, batch, settings.data.antithetic, team),
        Monitor(team, batch, every, settings.shown),
        Guard(team, folder, settings.checkpoint_every),
    )


@listening(inherit=True)
def evaluate(
    policy: Policy,
    settings: Evaluation,
    seed: int,
    hardware: Mapping[str, Any],
    run: RunDirectory | None,
    started: float,
    devices: Any = "auto",
) -> Result:
    """Price a trained policy."""
    check_request(policy.problem, settings)
    checks.count("seed", seed, 0, 2**32 - 1)
    with under("trainer"):
        checks.known_keys(hardware, HARDWARE)
        check_options(hardware)
    trainer = make_trainer(hardware, devices)
    team = _planned(trainer)
    announce(
        simulator(policy.view, team.device), policy.model, 0, settings.paths or FEWEST_PATHS, team
    )
    with _working(trainer, policy.problem, [seed, settings, _weights_digest(policy)]) as team:
        loop = Loop(team, hardware.get("enable_progress_bar", True))
        if run is None:
            return value(policy, settings, seed, loop, started)
        with _holding(run, team, "give the same command again"):
            return _value_in(run, policy, settings, seed, loop, started)


def _value_in(
    run: RunDirectory,
    policy: Policy,
    settings: Evaluation,
    seed: int,
    loop: Loop,
    started: float,
    finish: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Price a policy, keeping the progress and then the result in its run."""
    sources = Origins.of(policy.problem), _weights_digest(policy), settings, seed
    file = run.path / f"evaluation-{_digest(sources, loop.team.device.type)}.pt"
    loop.progress = loop.team.lead(lambda: run.load_progress(file))
    loop.save = lambda progress: save_tensors(file, progress)
    result = finish(value(policy, settings, seed, loop, started))
    if loop.team.lead(lambda: run.record().origins().stopping) != source_digest():
        result.notes.append(OTHER_VERSION)
    loop.team.lead(lambda: run.save_result(result))
    loop.team.lead(lambda: file.unlink(missing_ok=True))
    return result


def _log_outcome(logger: TensorBoardLogger, config: dict[str, Any], result: Result) -> None:
    brief = {k: v for k, v in flatten(config).items() if v is not None and len(repr(v)) < 200}
    final = {"price": result.price, "std_error": result.std_error}
    logger.log_hyperparams(brief, final, config["trainer"]["max_steps"])
    logger.finalize("success")


@contextmanager
def _preparing() -> Iterator[None]:
    """Before the ranks have met there is nothing to save, so a signal may end a slow start."""
    try:
        with signals.abortable():
            yield
    except Interrupted as stop:
        if is_leader():
            _requeue_if_asked(stop)
        raise


@contextmanager
def _explained(problem: Problem) -> Iterator[None]:
    """If a simulation breaks down over thousands of years, the maturity is the cause."""
    try:
        yield
    except InputError as error:
        if not (causes := problem.exercise.dates.remarks()):
            raise
        raise InputError("problem.exercise", f"{causes[0]} As it is, {error.cause}") from None


@contextmanager
def _working(trainer: Trainer, problem: Problem, shared: list[Any]) -> Iterator[Team]:
    """The ranks, once they are known to have the same problem, and the same `shared` values."""
    with signals.deferred():
        team = cluster.join(trainer)
        try:
            if team.size > 1:
                # What a pickle of a user's object holds may differ from process to process.
                terms = flatten(describe(problem, {}))
                terms = {key: value for key, value in terms.items() if not key.endswith(UNSTORED)}
                _check_agreement(team, "problem", terms)
                _check_agreement(team, "file or module", Origins.of(problem).files)
                _check_agreement(team, "settings or policy", shared)
            yield team
        except Interrupted as stop:
            if team.rank:
                raise LeaderFailed from None
            _requeue_if_asked(stop)
            raise


def _check_agreement(team: Team, what: str, value: object) -> None:
    first, *others = map(int, team.gather(torch.tensor([int(_digest(value), 16)])))
    for rank in (rank for rank, digest in enumerate(others, 1) if digest != first):
        if team.rank:
            raise LeaderFailed
        raise InputError("", f"rank {rank} was given another {what} than rank 0; all must agree")


def _requeue_if_asked(stop: Interrupted) -> None:
    if stop.signal == signals.REQUEUE and cluster.slurm_job():
        cluster.requeue()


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
