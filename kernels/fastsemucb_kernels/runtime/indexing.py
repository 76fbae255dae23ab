"""Array indexing as in C: an address is base + index, and a negative index does not wrap round.

Numba's general indexing unpacks the array, wraps each index and builds a view. LLVM removes most
of that again, but writing and removing it would be a quarter of the time to compile a kernel.
Slices, and everything under NUMBA_BOUNDSCHECK, are left to Numba.
"""

from typing import Any

from numba import types
from numba.core import config
from numba.core.lowering import Lower


class PlainIndexing(Lower):  # type: ignore[misc]
    def _field(self, array: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return model.get(self.builder, self.loadvar(array.name), name)

    def _address(self, array: Any, index: Any) -> Any:
        """Of an element or a row, or None if the indexing is not that plain."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        parts = list(given) if isinstance(given, types.BaseTuple) else [given]
        if (
            config.BOUNDSCHECK
            or not (isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim <= 2)
            or not all(isinstance(part, types.Integer) for part in parts)
        ):
            return None
        value = self.loadvar(index.name)
        values = [value] if parts == [given] else [builder.extract_value(value, k) for k in (0, 1)]
        offset, *column = (
            self.context.cast(builder, *pair, types.intp)
            for pair in zip(values, parts, strict=True)
        )
        if kind.ndim == 2:
            offset = builder.mul(offset, builder.extract_value(self._field(array, "shape"), 1))
        offset = builder.add(offset, column[0]) if column else offset
        return builder.gep(self._field(array, "data"), [offset], inbounds=True)

    def _row(self, kind: Any, array: Any, address: Any) -> Any:
        builder, model = self.builder, self.context.data_model_manager[kind]
        width = builder.extract_value(self._field(array, "shape"), 1)
        step, row = self._field(array, "itemsize"), self.context.get_constant_null(kind)
        for name, value in (("nitems", width), ("itemsize", step), ("data", address)):
            row = model.set(builder, row, value, name)
        for name, value in (("shape", width), ("strides", step)):
            row = builder.insert_value(row, value, [model.get_field_position(name), 0])
        return row

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(result, expr, array, index, signature)
        kind = signature.return_type
        if isinstance(kind, types.Array):
            value = self._row(kind, array, address)
        else:
            value = self.context.unpack_value(self.builder, kind, address)
        return self.context.cast(self.builder, value, kind, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(index.name)
        is_element = getattr(kind, "ndim", 0) == getattr(given, "count", 1)
        if not is_element or (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        element = self.context.cast(
            self.builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype
        )
        return self.context.pack_value(self.builder, kind.dtype, element, address)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        if (
            expr.op == "getattr"
            and expr.attr in ("size", "shape")
            and isinstance(self.typeof(expr.value.name), types.Array)
        ):
            return self._field(expr.value, "nitems" if expr.attr == "size" else "shape")
        return super().lower_expr(result, expr)
