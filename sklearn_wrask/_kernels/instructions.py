"""Machine instructions that Numba does not emit by itself."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

_READ, _INTO_ALL_CACHES, _DATA = 0, 3, 1


@intrinsic
def _prefetch(typing_context: Any, vector: Any, index: Any) -> Any:
    """Start loading `vector[index]`, where the processor would not foresee the read.

    Nothing is read yet, so the index may be out of bounds.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(vector)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(data, [offset]), pointer)
        builder.call(hint, [address, word(_READ), word(_INTO_ALL_CACHES), word(_DATA)])
        return context.get_dummy_value()

    # Numba adds a signed and an unsigned integer as floats, which would cost more than is gained.
    return (types.void(vector, index), generate) if isinstance(index, types.Integer) else None


prefetch: Any = (lambda vector, index: None) if config.DISABLE_JIT else _prefetch
