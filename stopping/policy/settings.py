"""The `model` section of a config."""

from dataclasses import dataclass, field, replace

from stopping.errors import InputError
from stopping.policy.knots import usual_knots
from stopping.problem.problem import Problem
from stopping.reading import checks
from stopping.simulation.settings import Inputs

_MOST_FOR_SOAP = 64  # networks; their eigenvectors would cost more than they save


@dataclass(frozen=True)
class Network:
    """Each exercise date's network.

    Args:
        hidden_layers: From 0, a logistic regression, up.
        width: Of each hidden layer. By default 32.
        activation: leaky_relu (the default), relu, logistic or silu.
        batch_norm: Normalise the inputs and every layer's output, as the paper does.
        knots: On about so many dates the weights are learned, and on the others they are
            interpolated. 0 gives each date weights of its own. By default, many dates share.
    """

    hidden_layers: int = 2
    width: int | None = None
    activation: str | None = None
    batch_norm: bool = False
    knots: int | None = None

    def __post_init__(self) -> None:
        checks.count("hidden_layers", self.hidden_layers, 0, 100)
        checks.flag("batch_norm", self.batch_norm)
        if self.knots is not None and checks.count("knots", self.knots, 0) == 1:
            raise InputError("knots", "must be 0, or at least 2")
        if self.knots and self.batch_norm:
            raise InputError("knots", "do not go with batch_norm")
        if self.width is not None:
            checks.count("width", self.width)
        if self.activation is not None:
            checks.choice("activation", self.activation, ("leaky_relu", "relu", "logistic", "silu"))
        for key in ("width", "activation"):
            if not self.hidden_layers and getattr(self, key) is not None:
                raise InputError(key, "has no effect with 0 hidden layers; set it to null")


@dataclass(frozen=True)
class Objective:
    """What training maximises.

    Args:
        warm_start: The share of the steps on the non-saturating loss. The rest are on the
            paper's randomised stopping time. By default 0.9, or 1 if dates share weights.
        backward: Train one date at a time, from maturity back, each for an equal share of the
            steps, as in Becker, Cheridito and Jentzen (2019).
        value_network: Learn the value of waiting too. It supplies the control variate and
            tightens the upper bound.
        skip_worthless: Never stop for nothing, if the payoff says that it cannot be negative.
    """

    warm_start: float | None = None
    backward: bool = False
    value_network: bool = True
    skip_worthless: bool = True

    def __post_init__(self) -> None:
        if self.warm_start is not None:
            checks.number("warm_start", self.warm_start, 0, 1)
        for key in ("backward", "value_network", "skip_worthless"):
            checks.flag(key, getattr(self, key))
        if self.backward and self.value_network:
            raise InputError("backward", "needs value_network: false")


@dataclass(frozen=True)
class Optimiser:
    """How the weights move.

    Args:
        name: soap, adam, or sgd for plain stochastic gradient ascent. By default soap, if there is
            a value network and the networks are few and small, and else adam.
        learning_rate: Its highest value.
        milestones: Shares of the steps after which the rate falls tenfold; [] keeps it constant.
            By default it rises briefly and then falls along a cosine.
        epsilon: Adam's. By default 1e-8.
        early_epsilon: Add epsilon before Adam's bias correction, as the paper's code does.
        tolerance: End early once a tenth of the steps changes the policy's value by less than
            this share of it. By default every step is taken.
    """

    name: str | None = None
    learning_rate: float = 0.03
    milestones: list[float] | None = None
    epsilon: float | None = None
    early_epsilon: bool = False
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            checks.choice("name", self.name, ("soap", "adam", "sgd"))
        checks.positive("learning_rate", self.learning_rate)
        checks.flag("early_epsilon", self.early_epsilon)
        if self.milestones:
            checks.numbers("milestones", self.milestones, 0, 1)
        if self.epsilon is not None:
            checks.positive("epsilon", self.epsilon)
        if self.tolerance is not None:
            checks.number("tolerance", checks.positive("tolerance", self.tolerance), high=0.1)
        if self.name in ("soap", "sgd") and self.has_adams_terms:
            raise InputError("epsilon", "and early_epsilon apply only to adam")

    @property
    def has_adams_terms(self) -> bool:
        return self.epsilon is not None or self.early_epsilon


@dataclass(frozen=True)
class Model:
    """The policy, and how it learns.

    Args:
        region: Start some training paths from other prices than today's, so that the policy is
            right there too. By default it does if the process allows, and has a value network.
    """

    inputs: Inputs = field(default_factory=Inputs)
    network: Network = field(default_factory=Network)
    objective: Objective = field(default_factory=Objective)
    optimiser: Optimiser = field(default_factory=Optimiser)
    region: bool | None = None

    def __post_init__(self) -> None:
        if self.objective.backward and self.optimiser.tolerance is not None:
            raise InputError("optimiser.tolerance", "does not apply to training backward")
        if self.optimiser.name == "soap" and (self.network.batch_norm or self.objective.backward):
            raise InputError("optimiser.name", "soap goes with neither batch_norm nor backward")
        if self.region is not None:
            checks.flag("region", self.region)
        for key, value in ("region", self.region), ("network.knots", self.network.knots):
            if value and self.objective.backward:
                raise InputError(key, "does not apply to training backward")

    def for_problem(self, problem: Problem) -> "Model":
        """With the defaults that depend on the problem written out."""
        process, network, objective = problem.process, self.network, self.objective
        if objective.backward and (problem.timeline.american or problem.rights):
            cause = "does not apply to style american or to several rights"
            raise InputError("model.objective.backward", cause)
        movable = process.movable and not process.random_start
        if self.region and not movable:
            cause = (
                f"needs a process that can start from other prices, unlike {type(process).__name__}"
            )
            raise InputError("model.region", cause)
        # The paper's recipe has no value network, and gets neither a region nor knots.
        ours = objective.value_network and process.factors > 0
        region = ours and movable if self.region is None else self.region
        if network.knots is None:
            shares = ours and not network.batch_norm
            network = replace(network, knots=usual_knots(problem) if shares else 0)
        if objective.warm_start is None:
            # Over many dates, small chances of stopping add up and pull shared weights away.
            objective = replace(objective, warm_start=1.0 if network.knots else 0.9)
        optimiser = self.optimiser
        if optimiser.name is None:
            small = (network.width or 0) <= 128 and (
                network.knots or problem.last
            ) <= _MOST_FOR_SOAP
            plain = network.batch_norm or optimiser.has_adams_terms or self.inputs.kind == "state"
            optimiser = replace(optimiser, name="soap" if ours and small and not plain else "adam")
        return replace(
            self, network=network, objective=objective, optimiser=optimiser, region=region
        )
