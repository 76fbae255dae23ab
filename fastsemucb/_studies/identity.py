"""The name under which a study stores runs. It follows from all that decides their results."""

import hashlib
import json
from typing import Any

from .._settings.config import Config
from .._settings.options import OPTIONS
from .._settings.specs import Spec, own_name
from .._storage import files
from .._storage.fingerprints import fingerprint
from .grid import DIGESTED, LATER


def code_of(spec: Spec, given: dict[str, Any]) -> str | None:
    """Digest what the user's code and files add to a run's settings."""
    parts = [spec.factory] * bool(spec.factory) + sorted(given.items()) + list(spec.told)
    return fingerprint(parts) if parts else None


def explores_anew(config: Config) -> bool:
    """Whether releases up to 0.4.0 played this run otherwise, since a 0 could hide an influence."""
    return (
        config.spec.name == "sem-ucb" and config.rewards == "bernoulli" and config.refit != "every"
    )


def name_of_run(config: Config, code: str | None) -> str:
    """The digest in the name is part of the format."""
    policy = own_name(config.spec.factory) if config.spec.factory else config.policy
    settings = [policy, *(getattr(config, name) for name in DIGESTED[1:])]
    later = {name: getattr(config, name) for name in sorted(LATER)}
    settings += [pair for pair in later.items() if pair[1] != OPTIONS[pair[0]].default]
    settings += ["identifies"] * explores_anew(config)
    settings += [code] if code else []
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:12]
    return f"{files.slug(policy)}-N{config.N}-T{config.T}-{digest}"
