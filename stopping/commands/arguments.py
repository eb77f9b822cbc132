"""The commands' own arguments and their short help. This must not import torch."""

import argparse
from pathlib import Path
from typing import NoReturn

from stopping.errors import InputError
from stopping.version import __version__

SECTIONS = (
    *("seed_everything", "checkpoint_every", "compile"),
    *("problem", "model", "data", "trainer", "evaluation", "implied"),
)
LONG = "fit", "evaluate", "book"  # the commands that stop at a safe point
_WITH_KEYS = *LONG, "terms"
_SHORT = {
    "seed": "seed_everything",
    "paths": "evaluation.paths",
    "solve_for": "implied.key",
    "clean": "implied.clean",
}
_BOOK = """\
A column named like a config key, such as problem.payoff.strike, overrides it for that row. Other
columns pass through. The table is printed again with price, std_error, error and warnings.
It may be CSV, .xlsx or Parquet."""
_KEYS = """\
Any key of the config can be set by a flag, which wins over the file:
  --seed_everything=2  --problem.process.assets=50  --trainer.max_steps=2000
  --trainer.devices=2  --evaluation.paths=1e6       --evaluation.target_std_error=0.01"""
_HARDWARE = """\
The run's evaluation section applies, and --evaluation.KEY flags change it. Hardware is set by
--trainer.accelerator, --trainer.devices and --trainer.num_nodes, as for fit.
With --problem.KEY flags, such as --problem.process.spot=95, the stored rule is priced in that
market, and the run is left as it is."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="stopping", description="Optimal stopping with deep learning.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=job,
            description=job,
            epilog=epilog,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    fit = command("fit", "Train a policy, then price it on fresh paths.", _KEYS)
    book = command("book", "Price a table of trades.", _BOOK)
    terms = command("terms", "Show the contract and the market as they are read.", _KEYS)
    for configured in (fit, book, terms):
        configured.add_argument(
            "--config",
            type=Path,
            action="append",
            required=True,
            help="a YAML file; later ones add to it",
        )
    book.add_argument("trades", type=Path, metavar="TRADES.csv", help="a row for each trade")
    book.add_argument(
        "--out", type=Path, metavar="DIR", help="keeps finished rows, so that the book can continue"
    )
    book.add_argument("--check", action="store_true", help="read every row, and price none")
    fit.add_argument(
        "--start-from", type=Path, metavar="DIR", help="train briefly, from that run's policy"
    )
    fit.add_argument(
        "--out", type=Path, metavar="DIR", help="the run directory; an unfinished run continues"
    )
    fit.add_argument("--print-config", action="store_true", help="show every setting, and stop")
    evaluate = command("evaluate", "Price a saved policy.", _HARDWARE)
    decide = command("decide", "Exercise or hold, for your own states.")
    report = command("report", "Write DIR/report.html.")
    for stored in (evaluate, decide, report):
        stored.add_argument("directory", type=Path, metavar="DIR", help="a run directory")
        stored.add_argument(
            "--allow-import", action="store_true", help="import the run's own classes"
        )
    evaluate.add_argument("--seed", metavar="S", help="of the paths; by default the run's")
    decide.add_argument(
        "states", type=Path, metavar="STATES.csv", help="columns: time, asset_1, ..."
    )
    decide.add_argument("--values", action="store_true", help="add what waiting is worth")
    for trained in (fit, book):
        trained.add_argument("--seed", metavar="S", help="short for --seed_everything")
        trained.add_argument(
            "--solve-for", metavar="KEY", help="find the input, such as process.volatility, ..."
        )
        trained.add_argument(
            "--target",
            metavar="P" if trained is fit else "COLUMN",
            help="... at which this price is met",
        )
        trained.add_argument(
            "--clean", action="store_const", const="true", help="the target is a bond's clean price"
        )
    for priced in (fit, evaluate, book):
        priced.add_argument("--paths", metavar="N", help="short for --evaluation.paths")
        priced.add_argument(
            "--upper-bound", action="store_true", help="bound the true price from both sides"
        )
        priced.add_argument(
            "--greeks", action="store_true", help="delta, gamma, vega, rho and theta"
        )
    for single in (fit, evaluate, terms):
        single.add_argument("--json", action="store_true", help="print one JSON object")
    examples = command("examples", "List the example configs, or write them out.")
    examples.add_argument("directory", type=Path, nargs="?", metavar="DIR", help="where to write")
    for each in (parser, *commands.choices.values()):
        each.add_argument("--version", action="version", version=f"stopping {__version__}")
    return parser


def parse(argv: list[str]) -> tuple[argparse.Namespace, dict[str, str]]:
    """The command's own options, and the config keys that other flags set."""
    own, keys = _split(argv) if argv and argv[0] in _WITH_KEYS else (argv, {})
    options = _parser().parse_args([_with_hyphens(word) for word in own])
    # The seed of `evaluate` is that of its paths alone.
    short = {"paths": "evaluation.paths"} if options.command == "evaluate" else _SHORT
    if options.command == "fit":  # a book's --target names a column
        short = short | {"target": "implied.target"}
    for flag, key in short.items():
        value = getattr(options, flag, None)
        if value is not None and keys.setdefault(key, value) != value:
            raise InputError(key, f"is given twice, as {keys[key]} and by --{flag} as {value}")
    return options, keys


def _with_hyphens(word: str) -> str:
    """A flag may be spelled --print_config, as Lightning has it, or --print-config."""
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value if word.startswith("--") else word


def _split(argv: list[str]) -> tuple[list[str], dict[str, str]]:
    """The command's own words, and the config keys in the order of their last mention."""
    own, words = [], iter(argv)
    keys: dict[str, str] = {}
    for word in words:
        key, equals, value = word.removeprefix("--").partition("=")
        if not (word.startswith("--") and key.split(".")[0] in SECTIONS):
            own.append(word)
            continue
        value = value if equals else next(words, "")
        if not value or value.startswith("--"):
            raise InputError(key, "needs a value")
        keys.pop(key, None)
        keys[key] = value
    return own, keys
