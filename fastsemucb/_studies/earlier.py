"""Comparisons of versions 2 and 3, whose runs are named by label, and known only to the marker."""

import itertools
import re
from pathlib import Path
from typing import Any

from .._names import OWN
from .._settings.config import Config
from .._settings.options import OPTIONS
from .._settings.specs import name_of, own_name
from .._storage import files
from .._storage.fingerprints import fingerprint
from .identity import explores_anew

_NEWER = ("leap", "drift", "outliers", "instance_seed", "depth", "gap")


def options_of(config: Config) -> dict[str, Any]:
    """Newer options count only where they are set, so an older comparison still continues."""
    return {k: x for k, x in config.options().items() if k not in _NEWER or x != OPTIONS[k].default}


def _code(config: Config) -> str:
    return fingerprint((options_of(config.replace(seed=0)), config.spec.factory))


def _runs(folder: Path, stem: str) -> dict[Path, int]:
    """Find the files and work folders of a stem's runs, with their seeds."""
    pattern = re.compile(re.escape(stem) + r"-seed(\d+)\.h5(\.work)?")
    found = {x: pattern.fullmatch(x.name) for x in folder.glob("runs/*")}
    return {path: int(x[1]) for path, x in found.items() if x}


def _of_version_2(
    folder: Path, marker: dict[str, Any], configs: dict[str, Config], seed: int
) -> dict[str, list[str]]:
    """Its marker has one digest, of all policies at the last seed."""

    def identity(config: Config) -> Any:
        factory = config.spec.factory
        return options_of(config) | ({"policy": own_name(factory)} if factory else {}), factory

    # It knew a partial of a user's factory only as "partial", unless it was given a label.
    old = {
        x: name_of(own.spec.factory) if own.spec.factory and OWN + x == own.policy else x
        for x, own in configs.items()
    }
    stems = {x: files.slugs(old.values())[old[x]] for x in configs}
    found = {x: _runs(folder, stem).values() for x, stem in stems.items()}
    for labels in (list(configs), [x for x in configs if found[x]]):
        for last in (seed, max(itertools.chain([0], *found.values()))):
            digest = fingerprint([identity(configs[x].replace(seed=last)) for x in labels])
            if digest == marker.get("identity"):
                return {x: [stems[x], _code(configs[x])] for x in labels}
    return {}


def listed(
    folder: Path, marker: dict[str, Any], configs: dict[str, Config], seed: int
) -> dict[str, list[str]]:
    """Return the stem and the digest of each label whose runs may still have their old names."""
    if marker.get("format_version") == 2:
        return _of_version_2(folder, marker, configs, seed)
    # A stem that does not follow from its label is damage, and may be another policy's.
    return {
        label: x
        for label, x in marker.get("policies", {}).items()
        if x[0].rstrip("_") in (files.slug(label).rstrip("_"), "partial")
    }


def rename(folder: Path, known: dict[str, list[str]], configs: dict[str, Config]) -> None:
    """Give the `listed` runs of each config the name under which it stands in `configs`."""
    names = {
        _code(config): name
        for name, config in configs.items()
        if known and not explores_anew(config)
    }
    for stem, name in ((stem, names[code]) for stem, code in known.values() if code in names):
        for path in (*_runs(folder, stem), folder / "summaries" / f"{stem}.batches"):
            target = path.with_name(name + path.name.removeprefix(stem))
            if path.exists() and not target.exists():
                path.rename(target)
