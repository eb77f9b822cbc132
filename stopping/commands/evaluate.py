"""`stopping evaluate`."""

from argparse import Namespace

from stopping.commands.config import with_flags
from stopping.commands.fit import extras, show
from stopping.errors import InputError, listening, under
from stopping.files.documents import parse_yaml
from stopping.jobs.evaluate import evaluate
from stopping.policy.transfer import in_market
from stopping.pricing.settings import Evaluation
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import anchor_files, build_problem, build_settings, section
from stopping.system.quiet import quiet_lightning

_SIZES = {"paths", "target_std_error"}


@listening()
def run(options: Namespace) -> None:
    keys = options.keys | extras(options)
    flags = with_flags({}, keys)
    if misplaced := flags.keys() - {"evaluation", "trainer", "problem"}:
        raise InputError(
            next(iter(misplaced)),
            "belongs to fit; evaluate takes --seed, --problem.*, --evaluation.* and --trainer.*",
        )
    stored = RunDirectory.existing(options.directory)
    with under("evaluation"):
        asked = section(flags.get("evaluation"))
        # A new size replaces the stored one, and the extras are only for those who ask again.
        dropped = {"upper_bound", "greeks"}
        if asked.keys() & _SIZES:
            dropped |= _SIZES
        kept = {
            k: v for k, v in section(stored.config().get("evaluation")).items() if k not in dropped
        }
        settings = build_settings(Evaluation, {**kept, **asked})
    policy, _ = stored.load_policy(options.allow_import)
    if moved := {key: value for key, value in keys.items() if key.startswith("problem")}:
        config = {"problem": anchor_files(stored.config().get("problem"), stored.path)}
        problem = build_problem(with_flags(config, moved)["problem"], options.allow_import)
        policy = in_market(policy, stored.on_stored_dates(problem))
    seed = policy.seed if options.seed is None else parse_yaml(options.seed, "--seed")
    with quiet_lightning():
        hardware = section(flags.get("trainer"))
        home = None if moved else stored
        show(evaluate(policy, settings, seed, hardware, home, options.started), options)
