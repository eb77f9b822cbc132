"""The policy on the user's own states: raw state in, decision out."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from stopping.errors import InputError, warn
from stopping.policy import cautions
from stopping.policy.curve_shift import tipped, waiting_shift
from stopping.policy.curves import nearest_states, read_curves
from stopping.policy.questions import (
    HOLDER_COLUMNS,
    Holder,
    Moment,
    own_column,
    read_holder,
    read_moment,
    read_states,
)
from stopping.policy.rule import StoppingRule
from stopping.problem.checked import checked
from stopping.problem.kinks import near_a_kink
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.problem.problem import State
from stopping.problem.processes.curve import Curve
from stopping.problem.processes.hull_white import HullWhite

# Of the prices' spread at maturity: twice as far as a grid's rule stops short of a kink.
_KINK_REACH = 0.1


class Answers(NamedTuple):
    """Each is [state]."""

    payoff: Tensor
    exercise: Tensor
    cautions: dict[str, Tensor]  # whether each of these applies to the state
    continuation: Tensor | None  # None without a value network


class Decider(nn.Module):
    """One date's decisions. Those of one right are in operations that `torch.export` can trace."""

    def __init__(self, policy: StoppingRule) -> None:
        super().__init__()
        # Decisions are made on the CPU, wherever the policy has been moved.
        self.policy = policy if policy.unit.is_cpu else _on_cpu(policy)
        self.probe = policy.problem.probe
        self.split = self.probe.market.shape[1]
        self.start = torch.cat(self.probe[:2], dim=1)[0].clone()

    def features(self, date: int, states: Tensor) -> Tensor:
        state = State(states[:, : self.split], states[:, self.split :], states[:, 0] * 0)
        view = self.policy.view
        return view.features(view.observe(date, state))

    def _is_start(self, states: Tensor) -> Tensor:
        return ((states - self.start).abs() <= 1e-5 * self.start.abs()).all(1)

    def exercise(self, date: int, states: Tensor, features: Tensor) -> Tensor:
        stops, problem = self._by_rule(date, states, features), self.policy.problem
        if problem.last_chance is None:
            return stops
        at_level = problem.last_chance[1].is_at_level(states[:, : problem.process.assets])
        return stops | (at_level & (features[:, -1] > 0))

    def _by_rule(self, date: int, states: Tensor, features: Tensor) -> Tensor:
        policy, now = self.policy, slice(date, date + 1)
        paid = features[:, -1] != 0
        if date == policy.problem.last:
            return paid
        if date < policy.first:
            return torch.zeros_like(paid) | policy.stop_at_start
        inputs = policy.standardise(features[None], now)
        stops = policy.rule_logits(inputs, features[None, :, -1], now, any_start=True)[0, :, 0] >= 0
        if date < policy.problem.first_choice:
            return torch.where(self._is_start(states), policy.stop_at_start, stops)
        return stops

    def forward(self, date: Tensor, states: Tensor) -> Tensor:
        """A traced program cannot branch on the date, so it decides for all and picks one."""
        opening = 0 if self.policy.problem.timeline.at_start else 1
        dates = range(opening, self.policy.problem.last + 1)
        every = torch.stack([self.exercise(d, states, self.features(d, states)) for d in dates])
        return every.index_select(0, date.reshape(1))[0]

    @torch.no_grad()
    def answer(self, moment: Moment, states: Tensor, holder: Holder | None = None) -> Answers:
        policy, problem = self.policy, self.policy.problem
        date, time = moment
        knows_others = policy.has_region or problem.process.random_start
        if not (date or knows_others or self._is_start(states).all()):
            raise InputError(
                "time",
                "at time 0 this policy knows only the problem's own starting state; "
                "fit again with today's prices as the spot",
            )
        if isinstance(problem.payoff, StructuredNote):
            prices, memory = states[:, : problem.process.assets], states[:, self.split :]
            memory = problem.payoff.consistent(time, prices, memory)
            states = torch.cat((states[:, : self.split], memory), dim=1)
        asked, states = states, cautions.with_breaches(problem, states)
        features = self.features(date, states)
        prices, memory = states[:, : problem.process.assets], states[:, self.split :]
        payoff = checked(problem.payoff, "value", (len(states),), time, prices, memory)
        if holder is None:
            exercise = self.exercise(date, states, features)
        else:
            exercise = self._uses_a_right(date, features, holder)
        waiting = self._continuation(date, features, holder)
        if waiting is not None and time != problem.times[date]:
            waiting = waiting + payoff - features[:, -1]  # such as interest accrued since the date
        if waiting is not None and holder is None and problem.has_choice(date):
            waiting = self._within_known_limits(waiting, payoff, exercise, states, date)
        flags = {
            cautions.STRANGE: cautions.strange(policy, date, features),
            cautions.BEYOND_A_BARRIER: (states != asked).any(1),
        }
        if problem.is_kinked and date < problem.last:
            _, short = near_a_kink(problem.payoff, time, prices, memory, self._kink_reach)
            flags[cautions.BEFORE_A_KINK] = exercise & short
        return Answers(payoff, exercise, flags, waiting)

    @torch.no_grad()
    def on_curves(self, moment: Moment, curves: Curve) -> Answers:
        """For curves of interest rates, which the model can only come close to. A swaption's
        or a bond's answer in the nearest state is moved by what the curve itself changes."""
        problem, deal, time = self.policy.problem, self.policy.problem.payoff, moment.time
        nearest = nearest_states(problem, moment, curves)
        found = self.answer(moment, nearest.states)
        if not (isinstance(deal, SwapPayoff) and isinstance(problem.process, HullWhite)):
            found.cautions[cautions.ANOTHER_SHAPE] = nearest.misfit > cautions.SHAPE_TOLERANCE
        if not isinstance(deal, SwapPayoff):
            return found
        bond, gain = (nearest.values(flows(time)) for flows in (deal.without_option, deal.gain))
        payoff = bond.own + problem.sign * gain.own
        payoff = payoff.clamp_min(0) if deal.nonnegative else payoff
        if moment.date == problem.last:  # a bond is then simply repaid
            exercise = gain.own > 0 if deal.nonnegative else found.exercise
            return found._replace(payoff=payoff, exercise=exercise, cautions={})
        if found.continuation is None:
            raise InputError("states", "can be curves only for a policy with a value network")
        option = problem.sign * (found.continuation - bond.modelled)
        more = waiting_shift(nearest, moment, self._choice)
        waiting = bond.own + problem.sign * (option + more).clamp_min(0)
        lead, shift = gain.modelled - option, gain.own - gain.modelled - more
        exercise = tipped(found.exercise, lead, shift, nearest.rounding) & (gain.own > 0)
        return Answers(payoff, exercise, found.cautions, waiting)

    def _choice(self, moment: Moment, states: Tensor) -> tuple[Tensor, Tensor]:
        found = self.answer(moment, states)
        assert found.continuation is not None
        return found.exercise, found.continuation

    @cached_property
    def _kink_reach(self) -> Tensor:
        return _KINK_REACH * self.policy.problem.final_spread().float()

    def _within_known_limits(
        self, waiting: Tensor, payoff: Tensor, exercise: Tensor, states: Tensor, date: int
    ) -> Tensor:
        """The rule knows the boundary better than the value network, so it has the last word."""
        problem = self.policy.problem
        if problem.last_chance is not None and problem.last_chance[1] is problem.payoff:
            growth = problem.discount(problem.times[-1]) / problem.discount(problem.times[date])
            waiting = waiting.clamp_max(problem.last_chance[1].most() * max(growth, 1))
            waiting = waiting * (1 - states[:, self.split])
        at_most = exercise != problem.payoff.minimise
        return torch.where(at_most, waiting.minimum(payoff), waiting.maximum(payoff))

    def _uses_a_right(self, date: int, features: Tensor, holder: Holder) -> Tensor:
        policy, rights, now = self.policy, self.policy.rights, slice(date, date + 1)
        assert rights is not None
        scores = features
        if date < policy.problem.last:
            scores = policy.scores(policy.standardise(features[None], now), now)[0]
        logits = rights.logits(date, scores, features[:, -1], holder.left.clamp_min(1))
        return (logits >= 0) & (holder.left > 0) & ~holder.resting

    def _continuation(self, date: int, features: Tensor, holder: Holder | None) -> Tensor | None:
        """What the payoff must reach for exercise to be worth while, in that day's money."""
        policy, problem = self.policy, self.policy.problem
        if policy.value is None:
            return None
        if date == problem.last:
            return torch.zeros(len(features))
        worth = problem.sign * problem.discount(float(problem.times[date]))
        waiting = policy.waiting_value(date, features, features[:, -1] * worth, None) / worth
        if holder is None or policy.rights is None:
            return waiting.clamp_min(0) if problem.payoff.nonnegative else waiting
        rows, left = torch.arange(len(features)), holder.left
        after = waiting[rows, policy.rights.rest[date], (left - 1).clamp_min(0)]
        return waiting[rows, 0, left] - after


def _on_cpu(policy: StoppingRule) -> StoppingRule:
    rights = copy.deepcopy(policy.rights).cpu() if policy.rights else None
    twin = StoppingRule(policy.problem, policy.model, policy.seed, policy.view, _rights=rights)
    twin.load_state_dict({name: tensor.cpu() for name, tensor in policy.state_dict().items()})
    return twin.eval()


def check_has_values(policy: StoppingRule) -> None:
    """Refuse a policy that has no values of waiting, and warn if they fall short."""
    if policy.value is None:
        cause = "needs a value network, which a file of paths or value_network: false leaves out"
        raise InputError("", f"the value of waiting {cause}")
    if policy.problem.is_kinked:
        warn(cautions.VALUES_ON_THE_GRID)


@torch.inference_mode(False)
def ask(policy: StoppingRule, time: Any, states: Any, *holder: Any) -> Answers:
    """`holder` are the values of HOLDER_COLUMNS, or None to look for them among the states."""
    problem = policy.problem
    moment = read_moment(problem, time, policy.first)
    curves = read_curves(problem, moment, states)
    if curves is not None:
        read_holder(problem, moment, 1, *holder)  # which refuses what has no effect
        return _with_warnings(Decider(policy).on_curves(moment, curves))
    rows = read_states(problem, states)
    left, since = (
        own_column(states, name) if given is None and problem.rights else given
        for name, given in zip(HOLDER_COLUMNS, holder, strict=True)
    )
    asked = read_holder(problem, moment, len(rows), left, since)
    return _with_warnings(Decider(policy).answer(moment, rows, asked))


def _with_warnings(answers: Answers) -> Answers:
    for caution, applies in answers.cautions.items():
        cautions.warn_of(caution, applies.nonzero()[:, 0].tolist(), len(applies), "row")
    return answers


@torch.inference_mode(False)
def export(policy: StoppingRule) -> torch.export.ExportedProgram:
    if policy.rights:
        raise InputError("", "a policy for several rights cannot be exported; use decide")
    rule = Decider(policy.eval())
    example = torch.tensor(0), torch.cat(rule.probe[:2], dim=1)
    with torch.no_grad():
        rule(*example)  # Constants are made now, so that none is cached as a fake tensor.
        rows = None, {0: torch.export.Dim.DYNAMIC}
        return torch.export.export(rule, example, dynamic_shapes=rows, strict=False)
