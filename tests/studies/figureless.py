"""A fixture for tests of studies that never look at a figure, which takes most of their time."""

import pytest

from fastsemucb import _reports


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for name in ("_draw_comparison", "_draw_sweep"):
        monkeypatch.setattr(_reports, name, lambda *_: None)
