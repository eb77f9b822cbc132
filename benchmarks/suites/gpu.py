"""What the 5,000-asset max-call asks of a GPU, counted on the simulated GPU."""

import functools

import stopping
from benchmarks import common, stand_in
from benchmarks.paper_rows import CONFIGS
from stopping.effort import pricing as effort
from stopping.effort.pricing import block_size
from stopping.kernels.streams import Stream
from stopping.pricing import dual
from stopping.pricing.loop import Loop
from stopping.pricing.moments import Estimate
from stopping.pricing.price import plan_paths, price
from stopping.pricing.settings import Evaluation
from stopping.simulation.fastest import simulator
from stopping.system.team import Team

COLUMNS = ["launches", "host reads"]
SIZES = ["bytes to the device", "bytes to the host", "bytes through memory"]


def counted(label, task):
    stand_in.counts.clear()
    task()
    megabytes = [f"{stand_in.counts[size] / 1e6:,.2f}" for size in SIZES]
    return [label, *(f"{stand_in.counts[column]:,}" for column in COLUMNS), *megabytes]


@functools.cache
def _tables() -> tuple[str, str]:
    """Installing the device changes torch for good, so this suite needs a process of its own."""
    team = Team(device=stand_in.install())  # before any gradient, or autograd would not know it
    problem, _ = common.load(CONFIGS / "maxcall5000.yaml", {})
    trained = stopping.solve(problem, seed=1, trainer=common.QUIET | {"accelerator": "cpu"})
    policy, source = trained.policy.to(team.device), simulator(trained.policy.view, team.device)
    block, found = block_size(source), []
    effort.MOST_OUTER = effort.FEWEST_OUTER
    waiting = Estimate(trained.price, trained.std_error)

    def training():
        options = common.QUIET | {"accelerator": stand_in.NAME, "max_steps": 8}
        stopping.solve(problem, trainer=options, evaluation={"paths": 4, "self_check": False})

    tasks = {
        "8 training steps, with their validation": training,
        f"Pricing a block of {block:,} paths": lambda: found.append(
            price(policy, Evaluation(block), 1, Loop(team)).waiting
        ),
        f"The bound on {effort.FEWEST_OUTER:,} outer paths": lambda: dual.duality_gap(
            policy, waiting, trained.paths, 1, Loop(team)
        ),
    }
    header = ["Work", *map(str.capitalize, COLUMNS), *(s.replace("bytes", "MB") for s in SIZES)]
    work = common.show(header, (counted(*task) for task in tasks.items()))

    def plan(gpus):
        """Where the plan ends, if the standard error falls as it should from that block's."""
        stream, done = Stream(1, "evaluation", antithetic=True), 0

        def so_far():
            return Estimate(found[0].value, found[0].std_error * (block / done) ** 0.5)

        wanted = plan_paths(Evaluation(), source, stream, Team(0, gpus, team.device), so_far)
        while (goal := wanted(done)) > done:
            done = goal
        return [f"{gpus} GPU(s), extrapolated", f"{done:,}", f"{so_far().std_error:.4f}"]

    cpu = ["The CPU", f"{trained.paths:,}", f"{trained.std_error:.4f}"]
    return work, common.show(["Plan for", "Paths", "Standard error"], [cpu, plan(1), plan(8)])


TABLES = {"launches": lambda: _tables()[0], "plans": lambda: _tables()[1]}
