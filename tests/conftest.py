import gc
import json
import signal
from typing import NamedTuple

import pytest
import torch
from helpers import put, quick
from hypothesis import settings

from stopping.commands.main import keep_freed_memory, main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SMALL = """\
seed_everything: 1
problem:
  process:
    class_path: BlackScholes
    init_args: {assets: 2, spot: 100, volatility: 0.2, rate: 0.05, dividend_yield: 0.1}
  payoff:
    class_path: Call
    init_args: {strike: 100, basket: max}
  exercise: {maturity: 3, dates: 3}
trainer: {max_steps: 20}
evaluation: {paths: 2000}
"""


def pytest_collection_modifyitems(items):
    """The long tests go first, or one worker would be left alone with them at the end."""
    first = "test_surroundings.py", "test_cluster.py", "test_docs.py"
    items.sort(key=lambda item: item.path.name not in first)


def pytest_collection_finish():
    """As the commands do, which spares the collector all that was imported."""
    keep_freed_memory()
    gc.freeze()


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "restores sys.path")

    def run(*words):
        handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}
        code = main([str(word) for word in words])
        for number, handler in handlers.items():
            signal.signal(number, handler)
        return Finished(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def two_threads():
    """`make test` gives each test one, but a kernel must also share its work rightly."""
    usual = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(usual)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "small.yaml").write_text(SMALL)
    return tmp_path / "small.yaml"


@pytest.fixture(scope="session")
def put_run(tmp_path_factory):
    """The directory and the result of a well-trained five-date put."""
    out = tmp_path_factory.mktemp("put") / "run"
    return out, quick(put(), steps=500, out=out)
