"""The Python interface."""

import itertools
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from stopping.book.planning import MOST_ROWS
from stopping.book.workers import solved
from stopping.errors import InputError, under
from stopping.jobs import inversion
from stopping.jobs.evaluate import evaluate
from stopping.jobs.fit import Output, fit
from stopping.jobs.settings import Settings
from stopping.policy import transfer
from stopping.policy.policy import Policy
from stopping.pricing.moments import Estimate
from stopping.pricing.result import Result
from stopping.pricing.settings import Evaluation
from stopping.problem.problem import Problem
from stopping.reading import checks
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import build_settings, section
from stopping.system.quiet import quiet_lightning
from stopping.training import cluster
from stopping.training.trainer import RECORDS

Section = Mapping[str, Any] | None
_LARGEST_SEED = 2**32 - 1


def _devices() -> int | str:
    """More than one would make Lightning run the caller's script again, which nobody asked for."""
    return "auto" if cluster.launched() else 1


@torch.inference_mode(False)
def solve(
    problem: Problem,
    *,
    seed: int = 0,
    upper_bound: bool = False,
    greeks: bool = False,
    model: Section = None,
    data: Section = None,
    trainer: Section = None,
    evaluation: Section = None,
    compile: bool = False,
    out: str | Path | None = None,
    start_from: Policy | Result | None = None,
) -> Result:
    """Train a policy for a problem, and price it on unseen paths.

    `model`, `data`, `trainer` and `evaluation` are the config's sections, as dictionaries.
    With `out`, the run is stored in that directory, and continued if it is there already.
    With `start_from`, a short training begins at the policy of a similar problem.
    It uses one device, unless `trainer` asks for more or a launcher started it.
    """
    checks.instance("problem", problem, Problem)
    given = {"model": model, "data": data, "trainer": trainer, "evaluation": evaluation}
    return _fit(problem, seed, upper_bound, greeks, given | {"compile": compile}, out, start_from)


@torch.inference_mode(False)
def implied(
    problem: Problem,
    key: str,
    price: float | None = None,
    *,
    clean_price: float | None = None,
    seed: int = 0,
    upper_bound: bool = False,
    greeks: bool = False,
    model: Section = None,
    data: Section = None,
    trainer: Section = None,
    evaluation: Section = None,
    compile: bool = False,
    out: str | Path | None = None,
    start_from: Policy | Result | None = None,
) -> Estimate:
    """The value of one input at which a price is met, as `(value, std_error)`.

    `key` names it as in a config, such as `process.volatility` or `payoff.spread`, and the search
    starts from the problem's own value. A bond's target may be its `clean_price`.
    The other keywords are those of `solve`. With `out`, the last run is stored.
    """
    checks.instance("problem", problem, Problem)
    if (price is None) == (clean_price is None):
        raise InputError("price", "or else clean_price is required, and only one of the two")
    target = checks.number("price", price if clean_price is None else clean_price)
    asked = {"key": checks.instance("key", key, str), "target": target, "clean": price is None}
    given = {"model": model, "data": data, "trainer": trainer, "evaluation": evaluation}
    further = {"implied": asked, "compile": compile}
    found = _fit(problem, seed, upper_bound, greeks, given | further, out, start_from).implied
    assert found is not None
    return Estimate(*found["answer"])


@torch.inference_mode(False)
def solve_many(
    problems: Iterable[Problem],
    *,
    seed: int = 0,
    upper_bound: bool = False,
    greeks: bool = False,
    model: Section = None,
    data: Section = None,
    trainer: Section = None,
    evaluation: Section = None,
    out: str | Path | None = None,
) -> list[Result | InputError]:
    """Solve a book of problems on all cores. Similar ones start from each other.

    The arguments are those of `solve`. A problem that fails has its error in place of a result.
    With `out`, finished problems are kept in that directory, and are not solved again.
    """
    if not isinstance(problems, Iterable):
        raise InputError("problems", f"must be a list of problems, not {type(problems).__name__}")
    given = {"model": model, "data": data, "trainer": trainer, "evaluation": evaluation}
    settings = _settings(seed, upper_bound, greeks, given, stored=False)
    listed = list(itertools.islice(problems, MOST_ROWS + 1))
    if len(listed) > MOST_ROWS:
        raise InputError("problems", f"are more than the limit of {MOST_ROWS:,}; split the book")

    def trade(row: int) -> tuple[Problem, Settings]:
        return checks.instance(f"problems[{row}]", listed[row], Problem), settings

    folder = None if out is None else checks.path("out", out)
    with solved(trade, len(listed), folder, settings.shown, keep_policies=True) as rows:
        return [row.result(trade) for row in rows]


def _fit(
    problem: Problem,
    seed: int,
    upper_bound: bool,
    greeks: bool,
    given: dict[str, Any],
    out: str | Path | None,
    start_from: Policy | Result | None,
) -> Result:
    """What `solve` and `implied` share. `given` holds the other settings, as a config would."""
    started = time.monotonic()
    output = None if out is None else Output(checks.path("out", out))
    settings = _settings(seed, upper_bound, greeks, given, stored=out is not None)
    if "implied" in given and out is None:
        for extra in ("upper_bound", "greeks"):
            if getattr(settings.evaluation, extra):
                raise InputError(extra, "has no effect here: pass out to store the run")
    start = None if start_from is None else _policy("start_from", start_from)
    job = inversion.fit_implied if "implied" in given else fit
    with quiet_lightning():
        return job(problem, settings, output, started, _devices(), start)


def _settings(
    seed: int, upper_bound: bool, greeks: bool, given: dict[str, Any], stored: bool
) -> Settings:
    with under("evaluation"):
        evaluation = section(given["evaluation"])
    with under("trainer"):
        options = section(given["trainer"])
        for key in RECORDS:
            if options.get(key) and (not stored or key == "default_root_dir"):
                raise InputError(key, "has no effect here: pass out to solve to store the run")
    extras = {key: on for key, on in (("upper_bound", upper_bound), ("greeks", greeks)) if on}
    plain = {"seed_everything": checks.count("seed", seed, 0, _LARGEST_SEED), "trainer": options}
    return build_settings(Settings, given | plain | {"evaluation": {**evaluation, **extras}})


def _policy(key: str, given: Policy | Result) -> Policy:
    return checks.instance(key, given.policy if isinstance(given, Result) else given, Policy)


@torch.inference_mode(False)
def price(
    policy: Policy | Result,
    *,
    problem: Problem | None = None,
    seed: int | None = None,
    trainer: Section = None,
    **evaluation: Any,
) -> Result:
    """Price a policy, or a result's, again. Other keywords are keys of `evaluation`.

    With a `problem`, the same rule is priced in that market, and the policy is left as it is.
    """
    started = time.monotonic()
    settings = build_settings(Evaluation, evaluation)
    policy = _policy("policy", policy)
    if problem is not None:
        policy = transfer.in_market(policy, checks.instance("problem", problem, Problem))
    seed = policy.seed if seed is None else checks.count("seed", seed, 0, _LARGEST_SEED)
    with under("trainer"):
        trainer = section(trainer)
    with quiet_lightning():
        return evaluate(policy, settings, seed, trainer, None, started, _devices())


@torch.inference_mode(False)
def load(
    directory: str | Path, *, allow_import: bool = False, problem: Problem | None = None
) -> Policy:
    """The policy of a stored run.

    A run with your own classes needs `allow_import`, or the `problem` itself.
    """
    if problem is not None:
        checks.instance("problem", problem, Problem)
    run = RunDirectory.existing(checks.path("directory", directory))
    policy, _ = run.load_policy(checks.flag("allow_import", allow_import), problem)
    return policy
