"""Counts packed and scalar floating-point instructions in the machine code of the hot loops."""

import re
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import fastsemucb as fs
from fastsemucb_kernels.bandit.ucb_index import ucb_index
from fastsemucb_kernels.runtime import jit, vectors
from fastsemucb_kernels.solver import support
from fastsemucb_kernels.statistics import factor, streaming
from measure import table

_PACKED = re.compile(
    r"\bv?(?:fn?m(?:add|sub)\d*|mul|add|sub)pd\b.*|\bf(?:ml[as]|mul|add)\b.*\.2d.*"
)


def _count(kernel: Callable[..., Any], *args: Any) -> tuple[int, str]:
    # An entry point is called through a slot, so its code would not be in the caller's.
    helper = jit.kernel(kernel.py_func)
    caller = numba.njit(lambda args: helper(*args))
    signature = (numba.typeof(args),)
    caller.compile(signature)
    packed = _PACKED.findall(caller.inspect_asm(signature))
    widths = (("zmm", "512 bits"), ("ymm", "256 bits"), ("xmm", "128 bits"), (".2d", "128 bits"))
    return len(packed), next((bits for name, bits in widths if name in "".join(packed)), "**none**")


def report() -> str:
    state, row, arms = fs.SemUCB(8, 2).state, np.zeros(8), np.zeros(2, np.int64)
    stats, work = state.learner.stats, state.learner.work
    loops = {
        "UCB index": (ucb_index, state.tally, row, 1.0, row),
        "forming y": (vectors.mix_rows, row, stats.factor, arms, row),
        "check of a round against the response": (
            streaming._explains,
            stats.shortcut,
            arms,
            row,
            row,
            row,
        ),
        "block update of the factor": (
            factor.absorb,
            stats.factor,
            stats.packed,
            stats.sides,
            True,
        ),
        "orthogonalisation": (support.orthogonalise, row, work.basis, 1, 1, row),
        "rank-one update of a row's factor": (vectors.rotate, row, row, 1.0, 0.0, 0, 1),
    }
    rows = [(name, *_count(*call)) for name, call in loops.items()]
    return table(("loop", "packed arithmetic instructions", "widest"), rows)
