"""Policy files that several workers share. No save discards what another has saved."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from . import hdf, locks

#: A worker waits this long for its turn. It cannot tell whether a holder on another host has died.
PATIENCE_SECONDS = 600.0


class PolicyFiles:
    """What one policy knows of the files that it has read or written, by their real paths."""

    def __init__(self) -> None:
        #: The digest of each file, as the policy last saw it.
        self.digests: dict[str, str] = {}
        #: The draft of each file whose lock `Policy.open` holds for this policy.
        self.drafts: dict[str, Path] = {}

    def locked(self, path: Path) -> contextlib.AbstractContextManager[Path]:
        """Take the file's lock unless the policy has it, and yield a path for drafts."""
        if draft := self.drafts.get(os.path.realpath(path)):
            return contextlib.nullcontext(draft)
        return locks.locked(path, PATIENCE_SECONDS)

    @contextlib.contextmanager
    def writing(self, path: Path, draft: Path) -> Iterator[hdf.Sink]:
        """Replace the file, unless it has changed since it was seen. The caller has it `locked`."""
        real = os.path.realpath(path)
        if real in self.digests and path.exists() and _digest(path) != self.digests[real]:
            raise InputError(
                f"{path} has changed since this policy loaded or saved it, and saving would "
                "discard that change. Update it inside `with Policy.open(path) as policy`, which "
                "makes other workers wait. To keep this policy, save it under another name."
            )
        with hdf.writing(path, "policy", draft) as sink:
            yield sink
        self.digests[real] = sink.digest


def _digest(path: Path) -> str | None:
    with contextlib.suppress(InputError), hdf.reading(path, "policy") as source:
        return source.digest
    return None
