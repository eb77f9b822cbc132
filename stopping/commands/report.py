"""`stopping report`."""

from argparse import Namespace

from torch.utils.tensorboard import SummaryWriter

from stopping.errors import InputError
from stopping.files.atomic import write_text
from stopping.plots.figures import figures
from stopping.policy.exercise_rates import exercise_rates
from stopping.pricing.result import Result
from stopping.problem.payoffs.swap_payoff import SwapPayoff
from stopping.runs.directory import RunDirectory
from stopping.runs.page import page


def run(options: Namespace) -> None:
    stored = RunDirectory.existing(options.directory)
    policy, history = stored.load_policy(options.allow_import)
    numbers = stored.read_json("result.json")
    if not {"price", "std_error", "european", "exercise_times"} <= numbers.keys():
        raise InputError("", f"{stored.path / 'result.json'} is damaged")
    folder = stored.path.resolve()
    name = folder.name
    if name.startswith("version_"):
        name = f"{folder.parent.name}, {name}"
    result = Result.from_dict(numbers, policy)
    rates = exercise_rates(policy) if isinstance(policy.problem.payoff, SwapPayoff) else []
    drawn = figures(policy, result.exercise_times, result.exercise_probability, rates)
    file = stored.path / "report.html"
    write_text(file, page(result, drawn, rates, history, stored.config(), name))
    if any(folder.glob("events.out.tfevents.*")):
        with SummaryWriter(str(folder)) as writer:
            for title, figure in drawn.items():
                writer.add_image(title, figure.pixels(), dataformats="HWC")
    print(file)
