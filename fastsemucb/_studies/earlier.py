"""Comparisons of versions 2 and 3, whose runs are named by label and not by their settings."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._runs.runfile import load_run
from .._settings.config import Config
from .._settings.options import OPTIONS
from .._storage import files
from .._storage.locks import work_folder
from .._worlds.instance import Segment, draw_instance
from ..errors import InputError
from .identity import digest_of, explores_anew

_NEWER = ("leap", "drift", "outliers", "instance_seed", "depth", "gap")
_NEWEST = ("direction", "normalize", "family", "sigma")
_BY_LABEL = re.compile(r"(?!.*-N\d+-T\d+-[0-9a-f]{12}-seed).*-seed(\d+)\.h5")


def options_of(config: Config) -> dict[str, Any]:
    """Return the options as older digests had them: the newer ones only where they are set."""
    unset = {k for k in _NEWEST if getattr(config, k) == OPTIONS[k].default}
    options = {k: x for k, x in config.options().items() if k not in unset}
    return {k: x for k, x in options.items() if k not in _NEWER or x != OPTIONS[k].default}


def _is_reusable(config: Config) -> bool:
    """An old run cannot show that it was played by the user's code as that is now."""
    return not (config.spec.is_own or config.world or explores_anew(config))


def _is_same(drawn: Segment, stored: Segment) -> bool:
    pairs = [(drawn.means, stored.means)]
    if drawn.edges and stored.edges and np.array_equal(drawn.edges.keys, stored.edges.keys):
        pairs.append((drawn.edges.weights, stored.edges.weights))
    elif drawn.edges or stored.edges:
        return False
    return all(np.allclose(*x, rtol=1e-12, atol=0, equal_nan=True) for x in pairs)


def _move(path: Path, target: Path) -> None:
    if path.exists() and not target.exists():
        path.rename(target)


def rename_runs(folder: Path, configs: dict[str, Config]) -> bool:
    """Give each old run the name of the config that it records. Return whether any has one."""
    is_found = False
    for path in [x for x in folder.glob("runs/*.h5") if _BY_LABEL.fullmatch(x.name)]:
        with contextlib.suppress(InputError):
            run = load_run(path)
            for name, config in configs.items():
                config = config.replace(seed=run._config.seed)
                stored = run._config.replace(spec=config.spec)
                if not (config.matches(run._config) and stored.matches(config)):
                    continue
                # The options say only whether a graph and means were given.
                is_same = _is_same(draw_instance(config).segments[0], run.segments[0])
                is_found |= is_same
                if is_same and _is_reusable(config):
                    target = path.with_name(f"{name}-seed{config.seed}.h5")
                    _move(work_folder(path), work_folder(target))
                    _move(path, target)
    return is_found


def rename_batches(folder: Path, listed: dict[str, list[str]], configs: dict[str, Config]) -> None:
    """Rename old batches, of which only the marker has `listed` the stem and digest by label."""
    for name, config in configs.items():
        for label, (stem, digest) in listed.items():
            # A stem that does not follow from its label is damage, and may be another policy's.
            if (
                stem.rstrip("_") == files.slug(label).rstrip("_")
                and _is_reusable(config)
                and digest == digest_of((options_of(config.replace(seed=0)), None))
            ):
                _move(*(folder / "summaries" / f"{x}.batches" for x in (stem, name)))
