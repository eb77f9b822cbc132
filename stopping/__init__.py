"""Prices and exercise policies for American and Bermudan options, on 1 to 5,000 assets.

The names load on first use: a command must catch signals, and answer --help, before torch loads.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_MODULES = {
    "api": ("solve", "price", "load"),
    "errors": ("InputError",),
    "policy.policy": ("Policy",),
    "pricing.result": ("Result",),
    "pricing.lattice": ("black_scholes", "lattice"),
    "pricing.least_squares": ("longstaff_schwartz",),
    "problem.problem": ("Problem",),
    "problem.exercise": ("Exercise",),
    "problem.process": ("Process",),
    "problem.payoff": ("Payoff",),
    "problem.gaussian": ("BlackScholes", "BrownianMotion"),
    "problem.heston": ("Heston",),
    "problem.euler": ("SDE", "LocalVolatility"),
    "problem.history": ("FractionalBrownianMotion", "RollingWindow"),
    "problem.scenarios": ("Scenarios",),
    "problem.vanilla": ("Call", "Forward", "Legs", "Put"),
    "problem.path_dependent": ("Average", "Lookback"),
    "problem.structured": ("Barrier", "Coupons", "ReverseConvertible"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from stopping.api import load as load
    from stopping.api import price as price
    from stopping.api import solve as solve
    from stopping.errors import InputError as InputError
    from stopping.policy.policy import Policy as Policy
    from stopping.pricing.lattice import black_scholes as black_scholes
    from stopping.pricing.lattice import lattice as lattice
    from stopping.pricing.least_squares import longstaff_schwartz as longstaff_schwartz
    from stopping.pricing.result import Result as Result
    from stopping.problem.euler import SDE as SDE
    from stopping.problem.euler import LocalVolatility as LocalVolatility
    from stopping.problem.exercise import Exercise as Exercise
    from stopping.problem.gaussian import BlackScholes as BlackScholes
    from stopping.problem.gaussian import BrownianMotion as BrownianMotion
    from stopping.problem.heston import Heston as Heston
    from stopping.problem.history import FractionalBrownianMotion as FractionalBrownianMotion
    from stopping.problem.history import RollingWindow as RollingWindow
    from stopping.problem.path_dependent import Average as Average
    from stopping.problem.path_dependent import Lookback as Lookback
    from stopping.problem.payoff import Payoff as Payoff
    from stopping.problem.problem import Problem as Problem
    from stopping.problem.process import Process as Process
    from stopping.problem.scenarios import Scenarios as Scenarios
    from stopping.problem.structured import Barrier as Barrier
    from stopping.problem.structured import Coupons as Coupons
    from stopping.problem.structured import ReverseConvertible as ReverseConvertible
    from stopping.problem.vanilla import Call as Call
    from stopping.problem.vanilla import Forward as Forward
    from stopping.problem.vanilla import Legs as Legs
    from stopping.problem.vanilla import Put as Put
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'stopping' has no attribute {name!r}")
        return getattr(importlib.import_module(f"stopping.{_HOMES[name]}"), name)

    def __dir__():
        return __all__
