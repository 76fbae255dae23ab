"""Figures. Each function returns Matplotlib figures, and none touches pyplot or global settings."""

from ._comparison import comparison
from ._fit import fit
from ._real_data import replay
from ._runs import run
from ._studies import scaling, tuning
from ._style import save

__all__ = ["comparison", "fit", "replay", "run", "save", "scaling", "tuning"]
