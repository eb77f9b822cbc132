"""When a price should not be trusted, and what to do about it."""

from stopping.policy.policy import Policy
from stopping.pricing.moments import Estimate
from stopping.pricing.price import Price
from stopping.problem.kinks import near_a_kink
from stopping.problem.part import is_built_in
from stopping.problem.problem import Problem
from stopping.problem.processes.scenarios import Scenarios
from stopping.simulation.choice import has_own_features, tells_all
from stopping.terms.exercise_dates import ASSUMED

WIDE_GAP = 0.003  # of the price
DOUBTFUL = 0.001  # of the price
FEW_CARRIERS = 20  # paths that carry the price
# Of the prices' spread at maturity: two bumps, and the band in which the coarsest rule stops.
_KINK_REACH = 0.2
_TRAIN = "more training: raise trainer.max_steps and data.batch_size"


def gap_note(policy: Policy, gap: Estimate, price: float) -> list[str]:
    """A note if the policy may be materially short of the best."""
    # A price near 0 that is the balance of gains and losses is no measure of what matters.
    size = max(abs(price), 0 if policy.problem.payoff.nonnegative else float(policy.unit) / 10)
    if gap.value - 2 * gap.std_error <= WIDE_GAP * size:
        return []
    share = f" ({gap.value / abs(price):.1%})" if price else ""
    return [f"The best policy may be better by up to {gap.value:.2g}{share}. {_remedy(policy)}"]


def _remedy(policy: Policy) -> str:
    problem, kind = policy.problem, policy.model.inputs.kind
    if policy.carried_over and policy.rights:
        return "The market or the rights are far from those that it was trained on: train again."
    if policy.carried_over and policy.value is not None:
        return "The market has moved far: train again, with start_from or --start-from this policy."
    if policy.value is None:
        return f"Without a value network the bound is loose. With one, the remedy is {_TRAIN}."
    if kind == "state" and problem.process.assets > 1:
        return f"Raw prices are hard to learn from: set model.inputs.kind to auto, or try {_TRAIN}."
    if tells_all(policy.view):
        return f"The inputs show all that matters, so it needs {_TRAIN}."
    if kind != "auto":
        return (
            f"With model.inputs.kind: {kind}, the inputs hide part of the state, which no training "
            "can mend. Set it to auto."
        )
    if has_own_features(problem) and not is_built_in(problem.payoff):
        cause = f"{type(problem.payoff).__name__}.features may hide part of the state"
        return f"{cause}, which no training can mend. Add to it or remove it, or else try {_TRAIN}."
    return (
        f"Try {_TRAIN}. If the gap stays, the inputs hide part of the state: set model.inputs.kind "
        "to state, or define features() on the payoff."
    )


def tail_note(found: Price) -> list[str]:
    """A note if a few paths outweigh all the others, so that larger ones have been missed."""
    if found.carriers >= min(FEW_CARRIERS, found.paths / 100):
        return []
    return [
        "A few paths outweigh all the others, so the sample probably misses a heavy tail. The "
        "price may be far too low, and its standard error, the European price and the bound with "
        "it. Check the volatility and the maturity, or price a capped payoff."
    ]


def unpaid_note(problem: Problem, found: Price) -> list[str]:
    if any((*found.waiting, *found.european)) or problem.timeline.expires_today:
        return []
    return ["No path was ever paid. Check the strike and any barrier, and their units."]


def correction_note(found: Price, price: float) -> list[str]:
    """A note if the grids of an American option do not agree well on their limit."""
    doubt, error = found.doubt
    if abs(doubt) - 2 * error <= DOUBTFUL * abs(price):
        return []
    return [
        f"The correction for continuous exercise may be out by about {abs(doubt):.2g}, and the "
        "interval was widened to hold that."
    ]


def start_notes(problem: Problem, stopped: bool) -> list[str]:
    """What was read or left out, and what settles the price at time 0 perhaps unexpectedly."""
    notes, process = list(problem.notes), problem.process
    if isinstance(process, Scenarios):
        notes.insert(0, process.contents())
    if problem.timeline.expires_today:
        return [*notes, "The option expires today, so it is worth its payoff."]
    dates = problem.exercise.dates
    looks_european = len(dates.given or ()) == 1 and not dates.american and dates.at_start is None
    if stopped and (looks_european or any(e.detail == ASSUMED for e in problem.timeline.events)):
        notes.append(
            "The price is that of exercising at once, although the listed times leave out today. "
            "If that is not allowed, set exercise.at_start to false."
        )
    flags = problem.probe.memory[:, : len(problem.payoff.barriers)]
    if not process.random_start and flags.any():
        notes.append("The barrier is breached at today's prices.")
    return notes


def kink_note(policy: Policy) -> list[str]:
    """A note if today's prices are so near a kink that the grid and the bumps blur the Greeks."""
    problem, today = policy.problem, policy.problem.probe
    if not problem.is_kinked or policy.stop_at_start:
        return []
    reach = _KINK_REACH * problem.final_spread().float()
    near, _ = near_a_kink(problem.payoff, 0.0, problem.prices(today), today.memory, reach)
    if not near.any():
        return []
    return [
        "Today's prices are close to a kink of the payoff on which the option is exercised. There "
        "the Greeks can be out by far more than their standard errors, gamma and vega most of all."
    ]


def boundary_note(policy: Policy, immediate: Estimate, found: Price) -> list[str]:
    """A note if exercising at once and waiting are worth much the same: the Greeks jump there."""
    waiting, error = found.waiting
    grid = policy.problem.timeline.american_grid
    if grid is not None and policy.stop_at_start:
        # Waiting for an instant costs next to nothing, however far the boundary is.
        overshoot = grid.overshoot(found.correction.value, found.doubt.value)
        close = waiting - immediate.value > overshoot / 2 and not found.stops_on_first_date
    else:
        close = abs(immediate.value - waiting) <= 3 * error + 1e-3 * abs(waiting)
    if not (close and immediate.value) or policy.problem.timeline.expires_today:
        return []
    chosen = "exercising at once" if policy.stop_at_start else "waiting"
    return [
        "Exercising at once and waiting are worth nearly the same. The Greeks are those of "
        f"{chosen}, and may jump if the market moves a little."
    ]
