"""The name under which a study stores runs. It follows from all that decides their results."""

import contextlib
import hashlib
import json
import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.graph.sizes import SCANNED_UP_TO

from .._model.edges import Edges
from .._settings.config import Config
from .._settings.options import OPTIONS
from .._settings.specs import Spec, own_name
from .._storage import files
from .._storage.fingerprints import fingerprint
from .grid import DIGESTED, LATER

_PLAIN = (type(None), int, float, str, bytes, range, np.generic)


class _MatrixBytes(NamedTuple):
    """The bytes of a graph's dense matrix, which are digested a few rows at a time."""

    edges: Edges

    def feed(self, digest: Any) -> None:
        n, step = self.edges.n, max(1, 2**17 // self.edges.n)
        digest.update(b"%d:" % (8 * n * n))
        for start in range(0, n, step):
            digest.update(self.edges.rows(start, min(start + step, n)))


def _items(value: Any) -> list[Any]:
    if isinstance(value, Edges):
        if value.n > SCANNED_UP_TO:
            return [value.n, value.keys, value.weights]
        return [value.weights.dtype.str, (value.n, value.n), _MatrixBytes(value)]
    if isinstance(value, np.ndarray):
        data = value.tolist() if value.dtype.hasobject else value.tobytes()
        return [value.dtype.str, value.shape, data]
    if isinstance(value, Mapping):
        return [x for pair in value.items() for x in pair]
    if isinstance(value, list | tuple):
        return list(value)
    with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
        return [pickle.dumps(value, 4)]
    return [fingerprint(value)]


def digest_of(settings: Any) -> str:
    """Digest settings, with any arrays and code. But for the code, this is part of the format."""
    digest, stack, seen = hashlib.sha256(), [settings], dict[int, tuple[int, Any]]()
    while stack:
        if isinstance(value := stack.pop(), _MatrixBytes):
            value.feed(digest)
            continue
        if callable(value):
            part = fingerprint(value).encode()
        elif isinstance(value, _PLAIN):
            part = value if isinstance(value, bytes) else ascii(value).encode()
        elif id(value) in seen:
            part = b"again %d" % seen[id(value)][0]
        else:
            # What has been seen is kept alive, so that no other object takes its id.
            seen |= {} if isinstance(value, tuple) else {id(value): (len(seen), value)}
            stack += (items := _items(value))
            # A graph has the digest of the array that earlier releases held it in.
            kind = np.ndarray if isinstance(value, Edges) else type(value)
            part = f"{kind.__name__} {len(items)}".encode()
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()[:16]


def code_of(spec: Spec, given: dict[str, Any]) -> str | None:
    """Digest what the user's code and files add to a run's settings."""
    parts = [spec.factory] * bool(spec.factory) + sorted(given.items()) + list(spec.told)
    return digest_of(parts) if parts else None


def explores_anew(config: Config) -> bool:
    """Tell whether releases up to 0.4.0 played this run otherwise, as a 0 hid an influence."""
    return (
        config.spec.name == "sem-ucb" and config.rewards == "bernoulli" and config.refit != "every"
    )


def name_of_run(config: Config, code: str | None) -> str:
    """Name a run by its settings and its `code_of`. The digest is part of the format."""
    policy = own_name(config.spec.factory) if config.spec.factory else config.policy
    settings = [policy, *(getattr(config, name) for name in DIGESTED[1:])]
    later = {name: getattr(config, name) for name in sorted(LATER)}
    settings += [pair for pair in later.items() if pair[1] != OPTIONS[pair[0]].default]
    settings += ["identifies"] * explores_anew(config)
    settings += [code] if code else []
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:12]
    return f"{files.slug(policy)}-N{config.N}-T{config.T}-{digest}"
