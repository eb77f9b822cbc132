"""`stopping evaluate`."""

from argparse import Namespace

from stopping import jobs
from stopping.commands.config import with_flags
from stopping.commands.fit import extras, show
from stopping.errors import InputError, under
from stopping.files.documents import parse_yaml
from stopping.pricing.settings import Evaluation
from stopping.quiet import quiet_lightning
from stopping.runs.directory import RunDirectory
from stopping.runs.schema import build_settings, section


def run(options: Namespace) -> None:
    keys = options.keys | extras(options)
    if options.paths is not None:
        keys["evaluation.paths"] = options.paths
    flags = with_flags({}, keys)
    for key in flags.keys() - {"evaluation", "trainer"}:
        raise InputError(
            key, "belongs to fit; evaluate takes --seed, --evaluation.* and --trainer.*"
        )
    stored = RunDirectory.existing(options.directory)
    with under("evaluation"):
        asked = section(flags.get("evaluation"))
        # A new size replaces the stored one, and the extras are only for those who ask again.
        sized = asked.keys() & {"paths", "target_std_error"}
        dropped = ("upper_bound", "greeks", *(("paths", "target_std_error") if sized else ()))
        kept = {
            k: v for k, v in section(stored.config().get("evaluation")).items() if k not in dropped
        }
        settings = build_settings(Evaluation, {**kept, **asked})
    policy, _ = stored.load_policy(options.allow_import)
    seed = policy.seed if options.seed is None else parse_yaml(options.seed, "--seed")
    with quiet_lightning():
        hardware = section(flags.get("trainer"))
        show(jobs.evaluate(policy, settings, seed, hardware, stored, options.started), options)
