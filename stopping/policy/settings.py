"""The `model` section of a config."""

from dataclasses import dataclass, field

from stopping import checks
from stopping.errors import InputError
from stopping.simulation.settings import Inputs


@dataclass(frozen=True)
class Network:
    """Each exercise date's network.

    Args:
        hidden_layers: From 0, a logistic regression, up.
        width: Of each hidden layer. By default 32.
        activation: leaky_relu (the default), relu, logistic or silu.
        batch_norm: Normalise the inputs and every layer's output, as the paper does.
    """

    hidden_layers: int = 2
    width: int | None = None
    activation: str | None = None
    batch_norm: bool = False

    def __post_init__(self) -> None:
        checks.count("hidden_layers", self.hidden_layers, 0, 100)
        checks.flag("batch_norm", self.batch_norm)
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
            paper's randomised stopping time.
        backward: Train one date at a time, from maturity back, each for an equal share of the
            steps, as in Becker, Cheridito and Jentzen (2019).
        value_network: Learn the value of waiting too. It supplies the control variate and
            tightens the upper bound.
        skip_worthless: Never stop for nothing, if the payoff says that it cannot be negative.
    """

    warm_start: float = 0.9
    backward: bool = False
    value_network: bool = True
    skip_worthless: bool = True

    def __post_init__(self) -> None:
        checks.number("warm_start", self.warm_start, 0, 1)
        for key in ("backward", "value_network", "skip_worthless"):
            checks.flag(key, getattr(self, key))
        if self.backward and self.value_network:
            raise InputError("backward", "needs value_network: false")


@dataclass(frozen=True)
class Optimiser:
    """How the weights move.

    Args:
        name: adam, or sgd for plain stochastic gradient ascent.
        learning_rate: Its highest value.
        milestones: Shares of the steps after which the rate falls tenfold; [] keeps it constant.
            By default it rises briefly and then falls along a cosine.
        epsilon: Adam's. By default 1e-8.
        early_epsilon: Add epsilon before Adam's bias correction, as the paper's code does.
        tolerance: End early once a tenth of the steps changes the policy's value by less than
            this share of it. By default every step is taken.
    """

    name: str = "adam"
    learning_rate: float = 0.03
    milestones: list[float] | None = None
    epsilon: float | None = None
    early_epsilon: bool = False
    tolerance: float | None = None

    def __post_init__(self) -> None:
        checks.choice("name", self.name, ("adam", "sgd"))
        checks.positive("learning_rate", self.learning_rate)
        checks.flag("early_epsilon", self.early_epsilon)
        if self.milestones:
            checks.numbers("milestones", self.milestones, 0, 1)
        if self.epsilon is not None:
            checks.positive("epsilon", self.epsilon)
        if self.tolerance is not None:
            checks.number("tolerance", checks.positive("tolerance", self.tolerance), high=0.1)
        if self.name == "sgd" and (self.epsilon is not None or self.early_epsilon):
            raise InputError("epsilon", "and early_epsilon apply only to adam")


@dataclass(frozen=True)
class Model:
    """The policy, and how it learns."""

    inputs: Inputs = field(default_factory=Inputs)
    network: Network = field(default_factory=Network)
    objective: Objective = field(default_factory=Objective)
    optimiser: Optimiser = field(default_factory=Optimiser)

    def __post_init__(self) -> None:
        if self.objective.backward and self.optimiser.tolerance is not None:
            raise InputError("optimiser.tolerance", "does not apply to training backward")
