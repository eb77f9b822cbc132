"""The processes and payoffs that a config may name without a module."""

from stopping.problem.payoffs.barrier import Barrier
from stopping.problem.payoffs.bond import CallableBond
from stopping.problem.payoffs.note import StructuredNote
from stopping.problem.payoffs.path_dependent import Average, Lookback
from stopping.problem.payoffs.structured import Coupons, ReverseConvertible
from stopping.problem.payoffs.swaption import Swaption
from stopping.problem.payoffs.vanilla import Call, Forward, Legs, Put
from stopping.problem.processes.gaussian import BlackScholes, BrownianMotion
from stopping.problem.processes.heston import Heston
from stopping.problem.processes.history import FractionalBrownianMotion, RollingWindow
from stopping.problem.processes.hull_white import HullWhite
from stopping.problem.processes.libor import LiborMarketModel
from stopping.problem.processes.local_volatility import LocalVolatility
from stopping.problem.processes.mean_reverting import MeanReverting
from stopping.problem.processes.scenarios import Scenarios

BUILT_IN: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(BlackScholes, BrownianMotion, Heston, LocalVolatility),
        *(RollingWindow, FractionalBrownianMotion, Scenarios),
        *(MeanReverting, HullWhite, LiborMarketModel),
        *(Call, Put, Forward, Legs, Average, Lookback, Barrier, Coupons, ReverseConvertible),
        *(StructuredNote, Swaption, CallableBond),
    )
}
