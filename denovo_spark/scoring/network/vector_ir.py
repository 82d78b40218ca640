"""Pieces of LLVM IR on vectors, for the inner loops that the compiler would not find itself."""

from llvmlite import ir

_INDEX = ir.IntType(32)


def repeated(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, lanes)(None))


def vector_at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, kind: ir.Type, lanes: int) -> ir.Value:
    """The address of the vector that starts at this element."""
    start = builder.gep(builder.bitcast(data, kind.as_pointer()), [index])
    return builder.bitcast(start, ir.VectorType(kind, lanes).as_pointer())


def extreme(builder: ir.IRBuilder, comparison: str, first: ir.Value, second: ir.Value) -> ir.Value:
    """In each lane the greater value for ">", and the lesser for "<"."""
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)


def at_least(builder: ir.IRBuilder, values: ir.Value, floor: ir.Value) -> ir.Value:
    return extreme(builder, ">", values, repeated(builder, floor, values.type.count))
