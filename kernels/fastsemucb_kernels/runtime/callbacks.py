"""A call from compiled code back to a `State`'s Python object, for work that kernels cannot do."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def python_method(name: str) -> Callable[[Any], None]:
    """A kernel that calls this method of a state, with the GIL. What it raises is passed on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        api = context.get_python_api(builder)
        gil = api.gil_ensure()
        # The first word of a state's block is the address of its object.
        block = builder.bitcast(builder.extract_value(values[0], 1), api.pyobj.as_pointer())
        result = api.call_method(builder.load(block), name)
        api.decref(result)
        api.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    call: Callable[[Any], None] = intrinsic(lambda typing, state: (types.none(state), generate))
    return call
