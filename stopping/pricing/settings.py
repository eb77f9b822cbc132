"""The `evaluation` and `implied` sections of a config."""

from dataclasses import dataclass

from stopping.errors import InputError
from stopping.problem.problem import Problem
from stopping.reading import checks

MAX_PATHS = 10**13


@dataclass(frozen=True)
class Evaluation:
    """How a policy is priced. By default, to a standard error of 0.01% of the price, within a
    budget of work.

    Args:
        paths: How many. With target_std_error, at most how many.
        target_std_error: Go on until the standard error is this small, in the price's unit.
        variance_reduction: Use antithetic pairs and the value network's control variate.
        upper_bound: Bound the true price from the other side too.
        greeks: Estimate delta, gamma, vega, rho and theta.
        self_check: Estimate, by a rough bound, how far the policy may be from the best. By default
            it is done wherever it can tell: not on a file of paths, nor without a value network.
    """

    paths: int | None = None
    target_std_error: float | None = None
    variance_reduction: bool = True
    upper_bound: bool = False
    greeks: bool = False
    self_check: bool | None = None

    def __post_init__(self) -> None:
        if self.paths is not None:
            object.__setattr__(self, "paths", checks.count("paths", self.paths, 4, MAX_PATHS))
        if self.target_std_error is not None:
            checks.positive("target_std_error", self.target_std_error)
        for key in ("variance_reduction", "upper_bound", "greeks"):
            checks.flag(key, getattr(self, key))
        if self.self_check is not None:
            checks.flag("self_check", self.self_check)

    def check(self, problem: Problem) -> None:
        """Refuse what a process with a limited supply of paths cannot give."""
        supply = problem.process.supply("evaluation")
        if supply is None:
            return
        for key in ("upper_bound", "greeks", "self_check"):
            if getattr(self, key):
                raise InputError(key, "needs fresh paths from any state, which a file cannot give")
        if (self.paths or 0) > supply:
            raise InputError("paths", f"exceeds the {supply:,} scenarios kept for pricing")


@dataclass(frozen=True)
class Implied:
    """An input to solve for, in place of pricing the problem as it is.

    Args:
        key: Such as `process.volatility`. The search starts from the problem's own value.
        target: The price to meet.
        clean: Whether that is a bond's price without its accrued interest.
    """

    key: str | None = None
    target: float | None = None
    clean: bool = False

    def __post_init__(self) -> None:
        checks.flag("clean", self.clean)
        if self.target is not None:
            object.__setattr__(self, "target", checks.number("target", self.target))
        if self.key is None and (self.target is not None or self.clean):
            raise InputError("key", "is required with a target; give --solve-for KEY")
        if self.key is not None and self.target is None:
            raise InputError("target", "is required: the price to meet")
