"""Payoffs that depend on the path, applied to the levels of their basket alone.

Every built-in payoff reads the prices only through that level, so the kernel need keep no more.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from stopping.problem.part import is_built_in
from stopping.problem.payoffs.basket import Basket
from stopping.problem.payoffs.payoff import Payoff, layers
from stopping.problem.problem import Problem, State
from stopping.problem.processes.process import Process


def reads_only_the_level(payoff: Payoff) -> bool:
    return all(
        is_built_in(each) and each.basket is not None and not each.bridges
        for each in layers(payoff)
    )


class _Given(Process):
    """One price, whose next value comes in place of the noise."""

    def __init__(self, discounting: Process) -> None:
        self.discounting = discounting

    def initial(self, noise: Tensor) -> Tensor:
        return noise

    def step(self, state: Tensor, start: float, end: float, noise: Tensor) -> Tensor:
        return noise

    def discount(self, time: float) -> float:
        return self.discounting.discount(time)


def _on_one_price(payoff: Any) -> Payoff:
    inner = {"payoff": _on_one_price(payoff.payoff)} if hasattr(payoff, "payoff") else {}
    twin: Payoff = payoff._with(basket=Basket(None, None, None), **inner)
    return twin


class LevelPayoff:
    def __init__(self, problem: Problem) -> None:
        parts = {"process": _Given(problem.process), "payoff": _on_one_price(problem.payoff)}
        self.problem = problem._with(**parts)

    def follow(self, origins: State, levels: Tensor, dates: range) -> Sequence[Tensor]:
        """The memory [date, path, column], the payoffs and the rewards [date, path], from a state
        for each path at the first date, and the levels [step, path] from then on."""
        problem, first = self.problem, self.problem.steps[dates[0]]
        state, seen = origins._replace(market=levels[0, :, None]), []
        for date in dates:
            if date > dates[0]:
                state, _ = problem.advance(state, date - 1, lambda n: levels[n - first, :, None])
            payoff = problem.value(date, state)
            seen.append((state.memory, payoff, problem.reward(date, state, payoff)))
        return [torch.stack(each) for each in zip(*seen, strict=True)]
