import functools
import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from fastsemucb_cli.main import main
from worlds import lower_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", 100)),
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    def invoke(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


def public_data(name):
    if not (folder := Path(os.environ.get("FASTSEMUCB_DATA", "nowhere"), name)).is_dir():
        pytest.skip(f"FASTSEMUCB_DATA does not name a folder that holds {name}")
    return folder


@pytest.fixture
def data():
    return public_data


@pytest.fixture
def italy():
    return public_data("italy")


@pytest.fixture
def short_calls(monkeypatch):
    """One round or hold in each call of a kernel, so that a run can be cut anywhere."""
    for module in ("stepper", "leaper"):
        monkeypatch.setattr(f"fastsemucb._simulation.{module}.chunk_rounds", lambda n, is_shared: 1)


@pytest.fixture
def few_are_many(monkeypatch):
    """Returns a function that lowers the number of arms beyond which nothing is dense."""
    return functools.partial(lower_limits, monkeypatch)
