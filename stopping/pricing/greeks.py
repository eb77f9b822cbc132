"""Greeks of a policy's value, and the choice of the method that is right for a problem."""

from typing import Any, Protocol

from stopping.effort import pricing as effort
from stopping.effort.cost import power_of_two
from stopping.errors import InputError
from stopping.policy.policy import Policy
from stopping.pricing.bumps import MOST_ASSETS, Bumps, wants_correlation_risk
from stopping.pricing.curve_risk import CurveRisk
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate, Moments, Sample
from stopping.pricing.pathwise import Pathwise, has_pathwise_greeks
from stopping.pricing.settings import Evaluation
from stopping.problem.problem import Problem
from stopping.problem.processes.mean_reverting import MeanReverting
from stopping.problem.processes.term_structure import TermStructureModel
from stopping.reading import labels
from stopping.simulation.plain import mirrored

NAMES = "delta", "gamma", "vega", "rho", "theta"


class Method(Protocol):
    names: list[str]  # the Greeks that it gives
    checked: bool  # whether a second set of columns tells how they change with the bump
    block: int
    cost: float

    def sample(self, first: int, count: int) -> Sample: ...


def labels_of(problem: Problem, name: str) -> list[str] | None:
    """What the entries of a Greek belong to, or None if it is one number."""
    process = problem.process
    if name in ("rho", "theta", "correlation_risk"):
        return None
    if name == "forward_risk" and isinstance(process, MeanReverting):
        return process.forward.labels()
    if not isinstance(process, TermStructureModel):
        return problem.columns()[: process.assets]
    if name == "bucket_risk":
        return process.buckets()
    return process.volatility_labels()


def check_greeks(problem: Problem) -> None:
    """Refuse, before any training, a problem that has no Greeks to offer."""
    if problem.process.random_start:
        raise InputError("greeks", "delta, gamma, vega and rho need a start that is not random")
    by_bumps = not (has_pathwise_greeks(problem) or isinstance(problem.process, TermStructureModel))
    if by_bumps and problem.process.assets > MOST_ASSETS:
        raise InputError(
            "greeks",
            "pathwise delta, gamma and vega would be wrong for this problem, and bumping each "
            f"asset is limited to {MOST_ASSETS} assets",
        )


def greeks(
    policy: Policy, paths: int, settings: Evaluation, seed: int, loop: Loop
) -> tuple[dict[str, Any], list[str]]:
    """The Greeks by name, as Estimates or lists of them, and notes. One that cannot be had is
    None. `paths` are those that the price took."""
    problem, stopped = policy.problem, bool(policy.stop_at_start)
    stream = mirrored(problem, seed, "greeks", reduced=settings.variance_reduction)
    given, bumped = (policy, stream, loop.team.device), effort.FEWEST_BUMPED
    of_rates = isinstance(problem.process, TermStructureModel)
    # Each method, with the fewest paths that it takes unasked.
    methods: dict[str, tuple[Method, float]] = {}
    if of_rates:
        methods["Greeks"] = CurveRisk(*given), bumped
    elif has_pathwise_greeks(problem) and not stopped:
        methods["Greeks"] = Pathwise(*given), paths / 2
    else:
        methods["Greeks"] = Bumps(*given, pilot=4 * bumped), bumped
    if isinstance(problem.process, MeanReverting):
        methods["Forward risk"] = CurveRisk(*given), bumped / 8
    found: dict[str, Any] = dict.fromkeys(NAMES)
    doubts = []
    for stage, (method, fewest) in methods.items():
        wanted = effort.greeks_paths(method.cost, fewest, paths, settings.paths, loop.team)
        wanted = 0 if stopped else wanted
        columns = [
            (name, label) for name in method.names for label in labels_of(problem, name) or [""]
        ]
        estimates = [
            each.times(problem.sign) for each in _run(stage, method, len(columns), wanted, loop)
        ]
        for (name, label), estimate in zip(columns, estimates, strict=False):
            found[name] = [*(found.get(name) or []), estimate] if label else estimate
        if isinstance(method, Bumps) and not method.checked:
            few = wanted * effort.CHECKED_SHARE
            again = _run("Checking the bumps", method.with_check(), len(columns), few, loop)
            estimates += again[len(columns) :]
        doubts += _disagreements(columns, estimates)
    process = type(problem.process).__name__
    causes = {"theta": "cannot be stepped from any time"}
    notes = [
        f"No {name}: {process} {causes.get(name, 'does not define bumped() for it')}."
        for name, greek in found.items()
        if greek is None and not of_rates
    ]
    if wants_correlation_risk(problem) and "correlation_risk" not in found:
        notes.append("No correlation risk: the process has no correlation that can move both ways.")
    return found, notes + doubts


def _run(stage: str, method: Method, columns: int, wanted: float, loop: Loop) -> list[Estimate]:
    block = min(method.block, power_of_two(wanted, 256, method.block))
    moments, goal = Moments(columns * (1 + method.checked)), (int(wanted) // block + 1) * block
    loop.run(stage, moments, method.sample, lambda _: goal, block)
    return list(moments.compute())


def _disagreements(columns: list[tuple[str, str]], estimates: list[Estimate]) -> list[str]:
    """A note on the Greeks that a bump of twice the size changes by more than chance."""
    largest: dict[str, float] = {}
    for (name, _), greek in zip(columns, estimates, strict=False):
        largest[name] = max(largest.get(name, 0), abs(greek.value))
    doubtful, changes = [], estimates[len(columns) :]
    for (name, asset), greek, change in zip(columns, estimates, changes, strict=False):
        chance = 4 * change.std_error + greek.std_error
        if abs(change.value) > chance + largest[name] * (0.1 if name == "gamma" else 0.02):
            doubtful.append(f"{name} of {asset}" if asset else name)
    if not doubtful:
        return []
    return [
        f"Do not rely on {labels.listed(doubtful)}: a bump of twice the size gives another value, "
        "so the price has a kink or a jump close to today's market."
    ]
