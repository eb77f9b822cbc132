"""The ranks of a job: meeting, agreeing, holding a run directory, and stopping on a signal."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Trainer

from stopping.errors import InputError, Interrupted, LeaderFailed
from stopping.problem.problem import Problem
from stopping.runs.directory import RunDirectory
from stopping.runs.origins import Origins
from stopping.runs.schema import UNSTORED, describe, flatten
from stopping.system import signals
from stopping.system.quiet import is_leader
from stopping.system.team import Team
from stopping.training import cluster
from stopping.training.trainer import make_trainer


def hardware(options: Mapping[str, Any], devices: Any) -> tuple[Trainer, Team]:
    """The trainer, and the team that it will have once the ranks have met."""
    trainer = make_trainer(options, devices)
    size = trainer.num_devices * trainer.num_nodes
    return trainer, Team(size=size, device=trainer.strategy.root_device)


@contextmanager
def preparing() -> Iterator[None]:
    """Before the ranks have met there is nothing to save, so a signal may end a slow start."""
    try:
        with signals.abortable():
            yield
    except Interrupted as stop:
        if is_leader():
            _requeue_if_asked(stop)
        raise


@contextmanager
def working(trainer: Trainer, problem: Problem, shared: list[Any]) -> Iterator[Team]:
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
    first, *others = map(int, team.gather(torch.tensor([int(digest(value), 16)])))
    for rank in (rank for rank, digest in enumerate(others, 1) if digest != first):
        if team.rank:
            raise LeaderFailed
        raise InputError("", f"rank {rank} was given another {what} than rank 0; all must agree")


def _requeue_if_asked(stop: Interrupted) -> None:
    if stop.signal == signals.REQUEUE and cluster.slurm_job():
        cluster.requeue()


@contextmanager
def holding(run: RunDirectory, team: Team, remedy: str) -> Iterator[None]:
    team.lead(run.claim)
    try:
        yield
    except Interrupted as stop:
        stop.advice = f" To continue, {remedy}"
        raise
    finally:
        run.release()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
