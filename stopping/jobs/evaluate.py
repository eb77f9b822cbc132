"""Pricing a trained policy, and keeping the result in its run."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

from stopping.effort.plan import Plan
from stopping.errors import listening, under
from stopping.files.atomic import save_tensors
from stopping.jobs.ranks import digest, hardware, holding, working
from stopping.policy.policy import Policy
from stopping.pricing.loop import Loop
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.pricing.valuation import check_request, value
from stopping.reading import checks
from stopping.runs.directory import RunDirectory
from stopping.runs.origins import Origins
from stopping.training.trainer import HARDWARE, check_options
from stopping.version import source_digest

OTHER_VERSION = "Another version of stopping trained this policy, and the present one priced it."


@listening(inherit=True)
def evaluate(
    policy: Policy,
    settings: Evaluation,
    seed: int,
    options: Mapping[str, Any],
    run: RunDirectory | None,
    started: float,
    devices: Any = "auto",
) -> Result:
    """Price a trained policy."""
    check_request(policy.problem, settings)
    checks.count("seed", seed, 0, 2**32 - 1)
    with under("trainer"):
        checks.known_keys(options, HARDWARE)
        check_options(options)
    trainer, team = hardware(options, devices)
    extras = settings.upper_bound, settings.greeks
    Plan(policy.view, policy.model, team, 0, 0, settings.paths, *extras).announce()
    with working(trainer, policy.problem, [seed, settings, weights_digest(policy)]) as team:
        loop = Loop(team, options.get("enable_progress_bar", True))
        if run is None:
            return value(policy, settings, seed, loop, started)
        with holding(run, team, "give the same command again"):
            return value_in(run, policy, settings, seed, loop, started)


def value_in(
    run: RunDirectory,
    policy: Policy,
    settings: Evaluation,
    seed: int,
    loop: Loop,
    started: float,
    finish: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Price a policy, keeping the progress and then the result in its run."""
    sources = Origins.of(policy.problem), weights_digest(policy), settings, seed
    file = run.path / f"evaluation-{digest(sources, loop.team.device.type)}.pt"
    loop.progress = loop.team.lead(lambda: run.load_progress(file))
    loop.save = lambda progress: save_tensors(file, progress)
    result = finish(value(policy, settings, seed, loop, started))
    if loop.team.lead(lambda: run.record().origins().stopping) != source_digest():
        result.notes.append(OTHER_VERSION)
    loop.team.lead(lambda: run.save_result(result))
    loop.team.lead(lambda: file.unlink(missing_ok=True))
    return result


def weights_digest(policy: Policy) -> str:
    weights = (each.detach().cpu().numpy().tobytes() for each in policy.parameters())
    return hashlib.sha256(b"".join(weights)).hexdigest()[:16]
