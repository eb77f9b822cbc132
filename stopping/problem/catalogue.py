"""The processes and payoffs that a config may name without a module."""

from stopping.problem.euler import LocalVolatility
from stopping.problem.gaussian import BlackScholes, BrownianMotion
from stopping.problem.heston import Heston
from stopping.problem.history import FractionalBrownianMotion, RollingWindow
from stopping.problem.path_dependent import Average, Lookback
from stopping.problem.scenarios import Scenarios
from stopping.problem.structured import Barrier, Coupons, ReverseConvertible
from stopping.problem.vanilla import Call, Forward, Legs, Put

BUILT_IN: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(BlackScholes, BrownianMotion, Heston, LocalVolatility),
        *(RollingWindow, FractionalBrownianMotion, Scenarios),
        *(Call, Put, Forward, Legs, Average, Lookback, Barrier, Coupons, ReverseConvertible),
    )
}
