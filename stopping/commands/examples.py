"""`stopping examples`."""

import shutil
from argparse import Namespace
from pathlib import Path

from stopping.errors import InputError


def example_folder() -> Path:
    """A wheel holds the configs inside the package; a checkout, beside it."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def run(options: Namespace) -> None:
    folder = example_folder()
    files = sorted(path for path in folder.rglob("*.*") if path.suffix in (".yaml", ".py", ".csv"))
    if options.directory is None:
        for path in (path for path in files if path.suffix == ".yaml"):
            summary = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
            print(f"{path.relative_to(folder).as_posix():<38}{summary}")
        return
    targets = {path: options.directory / path.relative_to(folder) for path in files}
    for source, target in targets.items():
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(
                "", f"{target} exists and differs from the example; nothing was written"
            )
    for source, target in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        if not target.exists():
            shutil.copyfile(source, target)
    print(f"Wrote {len(targets)} files to {options.directory}")
