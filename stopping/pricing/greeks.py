"""Greeks of a policy's value, and the choice of the method that is right for a problem."""

from typing import Any, Protocol

from stopping.errors import InputError
from stopping.policy.policy import Policy
from stopping.pricing.bumps import MOST_ASSETS, Bumps
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Moments, Sample
from stopping.pricing.pathwise import Pathwise, has_pathwise_greeks
from stopping.pricing.price import stream_for
from stopping.problem.problem import Problem

WORK = 1.5e10


class Method(Protocol):
    names: list[str]  # the Greeks that it gives; rho has one column, the others one per asset
    block: int
    cost: float

    def sample(self, first: int, count: int) -> Sample: ...


def check_greeks(problem: Problem) -> None:
    """Refuse, before any training, a problem that has no Greeks to offer."""
    if problem.process.random_start:
        raise InputError("greeks", "delta, gamma, vega and rho need a start that is not random")
    if problem.process.assets > MOST_ASSETS and not has_pathwise_greeks(problem):
        raise InputError(
            "greeks",
            "pathwise delta, gamma and vega would be wrong for this problem, and bumping each "
            f"asset is limited to {MOST_ASSETS} assets",
        )


def greeks(policy: Policy, paths: int, reduced: bool, seed: int, loop: Loop) -> dict[str, Any]:
    """Delta, gamma and vega as lists of Estimates, and rho. Those that cannot be had are None."""
    problem, device = policy.problem, loop.team.device
    stream, stopped = stream_for(policy, seed, "greeks", reduced), bool(policy.stop_at_start)
    method: Method
    if has_pathwise_greeks(problem) and not stopped:
        method = Pathwise(policy, stream, device)
        wanted = max(WORK / method.cost, paths / 2)
    else:
        method = Bumps(policy, stream, device)
        wanted = 0 if stopped else max(WORK / method.cost, 2**13)
    goal = (min(int(wanted), max(2**21, paths)) // method.block + 1) * method.block
    sizes = [1 if name == "rho" else problem.process.assets for name in method.names]
    moments = Moments(sum(sizes))
    loop.run("Greeks", moments, method.sample, lambda _: goal, method.block)
    estimates = (estimate.times(problem.sign) for estimate in moments.compute())
    found: dict[str, Any] = dict.fromkeys(("delta", "gamma", "vega", "rho"))
    for name, size in zip(method.names, sizes, strict=True):
        found[name] = next(estimates) if name == "rho" else [next(estimates) for _ in range(size)]
    return found
