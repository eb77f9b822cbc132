"""`stopping report`."""

from argparse import Namespace
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from stopping.errors import InputError
from stopping.files.atomic import write_text
from stopping.pricing.result import Result
from stopping.runs.directory import RunDirectory
from stopping.runs.page import page


def run(options: Namespace) -> None:
    stored = RunDirectory.existing(options.directory)
    policy, history = stored.load_policy(options.allow_import)
    numbers = stored.read_json("result.json")
    if not {"price", "std_error", "european", "exercise_times"} <= numbers.keys():
        raise InputError("", f"{stored.path / 'result.json'} is damaged")
    folder = stored.path.resolve()
    title = (
        f"{folder.parent.name}, {folder.name}"
        if folder.name.startswith("version_")
        else folder.name
    )
    file = stored.path / "report.html"
    result = Result.from_dict(numbers, policy)
    write_text(file, page(result, history, stored.config(), title))
    if any(folder.glob("events.out.tfevents.*")):
        _send_to_tensorboard(result, folder)
    print(file)


def _send_to_tensorboard(result: Result, folder: Path) -> None:
    with SummaryWriter(str(folder)) as writer:
        for title, figure in result.figures().items():
            writer.add_image(title, figure.pixels(), dataformats="HWC")
