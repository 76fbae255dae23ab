"""Sending work to another process, with the user's code as it is here and now."""

import contextlib
import functools
import io
import pickle
import sys
import threading
import traceback
from typing import Any

import cloudpickle

from fastsemucb_kernels.runtime import pickling

from .._storage.fingerprints import fingerprint, home, is_own

#: The modules that cloudpickle sends by value are one set for the whole process.
_registering = threading.RLock()
_digest = functools.partial(fingerprint, stand_in=id)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It pickles the user's code, compiled or not, as it is now."""

    #: With this, the user's modules go by value. It undoes their registration.
    registered: contextlib.ExitStack | None = None

    def reducer_override(self, value: Any) -> Any:
        if compiled := pickling.reduced(value, is_own, _digest):
            return compiled
        module = sys.modules.get(home(value)) if is_own(value) else None
        by_value = cloudpickle.list_registry_pickle_by_value()
        if self.registered and module and module.__name__ not in by_value:
            cloudpickle.register_pickle_by_value(module)
            self.registered.callback(cloudpickle.unregister_pickle_by_value, module)
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not (isinstance(value, type) and is_own(value)):
            return reduced
        # Under its own id, a thread of this process would overwrite the class with the copy.
        # An exception keeps that id, so that the user's `except` knows it on its return.
        build, (*arguments, token, extra), *rest = reduced
        return build, (*arguments, token + "'" * (not issubclass(value, Exception)), extra), *rest


def packed(content: Any) -> bytes:
    """Pickle for `pickle.loads`, with the user's modules by value if they can be.

    A worker that imported them would miss a constant set since, or keep them from before an edit.
    """
    pickler = _Pickler(stream := io.BytesIO())
    try:
        with _registering, contextlib.ExitStack() as pickler.registered:
            pickler.dump(content)
    except (pickle.PicklingError, TypeError, ValueError):
        _Pickler(stream := io.BytesIO()).dump(content)
    return stream.getvalue()


def portable(error: Exception) -> Exception:
    """Return the exception or warning, or a plain one with its message if pickling loses that."""
    try:
        if str(pickle.loads(packed(error))) == str(error):
            return error
    except Exception:
        pass
    plain = (UserWarning if isinstance(error, Warning) else RuntimeError)(
        f"{type(error).__name__}: {error}"
    )
    for note in getattr(error, "__notes__", ()):
        plain.add_note(note)
    return plain


def traced(error: Exception) -> Exception:
    """A traceback does not survive the way back from a worker, and a note does."""
    error.add_note("".join(traceback.format_tb(error.__traceback__)[-3:]))
    return error
