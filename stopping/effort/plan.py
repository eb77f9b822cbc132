"""The effort of one run, gathered: what `--print_config` shows, and how long it will take."""

from dataclasses import dataclass

from stopping.effort import cost, pricing
from stopping.errors import warn
from stopping.policy.settings import Model
from stopping.simulation.fastest import simulator
from stopping.simulation.hedge_choice import MAIN_FACTORS
from stopping.simulation.view import View
from stopping.system.team import Team

LONG_MINUTES = 10
# Only pricing itself finds how many paths reach the error that it aims at. These are usual.
_USUAL_PATHS = 2**19
_PATHS_FOR_ONE_LEVEL = 2**17  # the hedge then takes nearly all the noise
_HALVED_STEPS = 0.5  # of the pricing's work, to measure their bias


@dataclass(frozen=True)
class Plan:
    view: View
    model: Model
    team: Team
    steps: int
    batch: int
    asked_paths: int | None  # evaluation.paths
    bound: bool
    greeks: bool

    @property
    def most_paths(self) -> int:
        source = simulator(self.view, self.team.device)
        supply = source.problem.process.supply("evaluation")
        return self.asked_paths or supply or pricing.most_paths(source, self.team)

    @property
    def _likely_paths(self) -> int:
        hedge, process = self.view.hedge, self.view.problem.process
        has_many_noises = process.factors > MAIN_FACTORS * process.assets
        if process.has_step_bias or has_many_noises or hedge.own is not None:
            return self.most_paths  # a hedge follows jumps and a moving volatility only in part
        is_one_level = self.view.width <= 2 and hedge.width == 1
        usual = _PATHS_FOR_ONE_LEVEL if is_one_level else _USUAL_PATHS
        return min(self.most_paths, usual * self.team.power)

    @property
    def seconds(self) -> float:
        """From counts of work, without the imports."""
        source, team = simulator(self.view, self.team.device), self.team
        paths = self.asked_paths or self._likely_paths
        equivalent = float(paths)  # as many pricing paths as would be the same work
        if source.problem.process.has_step_bias:
            equivalent += _HALVED_STEPS * paths
        if self.bound:
            nesting = pricing.bound_nesting(source, paths, team)
            equivalent += nesting.inner * nesting.most
        if self.greeks:
            work = pricing.GREEKS_WORK * team.power / source.cost
            equivalent += min(work, 4 * paths)
        training, priced = (cost.path_work(source, self.model, each) for each in (True, False))
        work = self.steps * self.batch * training + equivalent * priced
        return cost.START_SECONDS + self.steps * cost.STEP_SECONDS + cost.seconds(work, team)

    def duration(self) -> str:
        amount, unit = self.seconds, "seconds"
        for larger in ("minutes", "hours"):
            if amount < 120:
                break
            amount, unit = amount / 60, larger
        return f"roughly {float(f'{amount:.2g}'):,.0f} {unit} on {self.team.describe()}"

    def announce(self) -> None:
        if self.seconds > 60 * LONG_MINUTES:
            warn(f"This will take {self.duration()}.")

    def sentences(self) -> list[str]:
        source = simulator(self.view, self.team.device)
        unless = "" if self.asked_paths else " unless a target error is given"
        lines = [
            f"Training takes {self.steps:,} steps of {self.batch:,} paths.",
            f"Pricing takes at most {self.most_paths:,} paths{unless}, "
            f"{pricing.block_size(source):,} at a time.",
        ]
        if self.bound:
            inner = pricing.bound_nesting(source, self.most_paths, self.team).inner
            lines.append(f"The bound takes at most {inner:,} inner samples from each state.")
        return [*lines, f"All that will take {self.duration()}."]
