"""Prices and exercise policies for American and Bermudan options, on 1 to 5,000 assets.

The names load on first use: a command must catch signals, and answer --help, before torch loads.
"""

import importlib
from typing import TYPE_CHECKING

from stopping.version import __version__ as __version__

_MODULES = {
    "api": ("solve", "solve_many", "implied", "price", "load"),
    "errors": ("InputError",),
    "policy.policy": ("Policy",),
    "pricing.result": ("Result",),
    "pricing.lattice": ("black_scholes", "lattice"),
    "pricing.least_squares": ("longstaff_schwartz",),
    "problem.problem": ("Problem",),
    "problem.exercise": ("Exercise",),
    "problem.processes.process": ("Process",),
    "problem.payoffs.payoff": ("Payoff",),
    "problem.processes.gaussian": ("BlackScholes", "BrownianMotion"),
    "problem.processes.heston": ("Heston",),
    "problem.processes.euler": ("SDE",),
    "problem.processes.local_volatility": ("LocalVolatility",),
    "problem.processes.history": ("FractionalBrownianMotion", "RollingWindow"),
    "problem.processes.mean_reverting": ("MeanReverting",),
    "problem.processes.hull_white": ("HullWhite",),
    "problem.processes.libor": ("LiborMarketModel",),
    "problem.payoffs.curve_payoff": ("CurvePayoff",),
    "problem.payoffs.swaption": ("Swaption",),
    "problem.payoffs.bond": ("CallableBond",),
    "problem.processes.scenarios": ("Scenarios",),
    "problem.payoffs.vanilla": ("Call", "Forward", "Legs", "Put"),
    "problem.payoffs.path_dependent": ("Average", "Lookback"),
    "problem.payoffs.note": ("StructuredNote",),
    "problem.payoffs.barrier": ("Barrier",),
    "problem.payoffs.structured": ("Coupons", "ReverseConvertible"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from stopping.api import implied as implied
    from stopping.api import load as load
    from stopping.api import price as price
    from stopping.api import solve as solve
    from stopping.api import solve_many as solve_many
    from stopping.errors import InputError as InputError
    from stopping.policy.policy import Policy as Policy
    from stopping.pricing.lattice import black_scholes as black_scholes
    from stopping.pricing.lattice import lattice as lattice
    from stopping.pricing.least_squares import longstaff_schwartz as longstaff_schwartz
    from stopping.pricing.result import Result as Result
    from stopping.problem.exercise import Exercise as Exercise
    from stopping.problem.payoffs.barrier import Barrier as Barrier
    from stopping.problem.payoffs.bond import CallableBond as CallableBond
    from stopping.problem.payoffs.curve_payoff import CurvePayoff as CurvePayoff
    from stopping.problem.payoffs.note import StructuredNote as StructuredNote
    from stopping.problem.payoffs.path_dependent import Average as Average
    from stopping.problem.payoffs.path_dependent import Lookback as Lookback
    from stopping.problem.payoffs.payoff import Payoff as Payoff
    from stopping.problem.payoffs.structured import Coupons as Coupons
    from stopping.problem.payoffs.structured import ReverseConvertible as ReverseConvertible
    from stopping.problem.payoffs.swaption import Swaption as Swaption
    from stopping.problem.payoffs.vanilla import Call as Call
    from stopping.problem.payoffs.vanilla import Forward as Forward
    from stopping.problem.payoffs.vanilla import Legs as Legs
    from stopping.problem.payoffs.vanilla import Put as Put
    from stopping.problem.problem import Problem as Problem
    from stopping.problem.processes.euler import SDE as SDE
    from stopping.problem.processes.gaussian import BlackScholes as BlackScholes
    from stopping.problem.processes.gaussian import BrownianMotion as BrownianMotion
    from stopping.problem.processes.heston import Heston as Heston
    from stopping.problem.processes.history import (
        FractionalBrownianMotion as FractionalBrownianMotion,
    )
    from stopping.problem.processes.history import RollingWindow as RollingWindow
    from stopping.problem.processes.hull_white import HullWhite as HullWhite
    from stopping.problem.processes.libor import LiborMarketModel as LiborMarketModel
    from stopping.problem.processes.local_volatility import LocalVolatility as LocalVolatility
    from stopping.problem.processes.mean_reverting import MeanReverting as MeanReverting
    from stopping.problem.processes.process import Process as Process
    from stopping.problem.processes.scenarios import Scenarios as Scenarios
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'stopping' has no attribute {name!r}")
        return getattr(importlib.import_module(f"stopping.{_HOMES[name]}"), name)

    def __dir__():
        return __all__
