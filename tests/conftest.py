import functools
import gc
import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from fastsemucb import _reports, plots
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


def pytest_collection_finish():
    """The imports leave a million objects, which each full collection of garbage would search."""
    gc.freeze()
    gc.set_threshold(50_000)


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
def no_figures(monkeypatch):
    """A study draws no figure, which takes most of the time of a test that looks at none."""
    for name in ("_draw_comparison", "_draw_sweep"):
        monkeypatch.setattr(_reports, name, lambda *_: None)


@pytest.fixture
def unsaved_figures(monkeypatch):
    """Figures are built, but not rendered to a file."""
    monkeypatch.setattr(plots, "save", lambda figure, path: None)


@pytest.fixture
def one_job(monkeypatch):
    """A study stays in this process by default, so no worker starts, imports and compiles."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def short_calls(monkeypatch):
    """One round or hold in each call of a kernel, so that a run can be cut anywhere."""
    for module in ("stepper", "leaper"):
        monkeypatch.setattr(f"fastsemucb._simulation.{module}.chunk_rounds", lambda n, is_shared: 1)


@pytest.fixture
def few_are_many(monkeypatch):
    """Returns a function that lowers the number of arms beyond which nothing is dense."""
    return functools.partial(lower_limits, monkeypatch)
