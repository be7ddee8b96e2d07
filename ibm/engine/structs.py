"""Mutable records of numbers and arrays, which compiled code receives as one pointer.

A named tuple is copied field by field into each call, and numba's own structref needs reference
counting. With the dozens of arrays of an engine, either is slow to compile and to run.
"""

import inspect
import math
from typing import Annotated, Any, ClassVar, cast, get_args

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype, from_dtype
from numpy.typing import NDArray

from ibm.engine.lowering import ArrayType, StructType

Floats = Annotated[NDArray[np.float64], ArrayType(types.float64, 1)]
Floats2 = Annotated[NDArray[np.float64], ArrayType(types.float64, 2)]
Floats3 = Annotated[NDArray[np.float64], ArrayType(types.float64, 3)]
Singles3 = Annotated[NDArray[np.float32], ArrayType(types.float32, 3)]
Ints = Annotated[NDArray[np.int64], ArrayType(types.int64, 1)]
Ints2 = Annotated[NDArray[np.int64], ArrayType(types.int64, 2)]
Word = Annotated[Any, types.uint64]

_SCALARS = {float: types.float64, int: types.int64, bool: types.int64}
_CACHE_LINE = 128


def record_type(integers: str = "", floats: str = "") -> np.dtype[Any]:
    """The type of a table's rows, from the names of its columns."""
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()])


def table_of(name: str, row: np.dtype[Any]) -> ArrayType:
    fields = {column: (word, from_dtype(row[column])) for word, column in enumerate(row.names or ())}
    return ArrayType(StructType(name, fields, len(fields)), 1)


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Zeros that start a cache line, and share none with another thread's."""
    length = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
    memory = np.zeros(length + 2 * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + length].view(dtype).reshape(shape)


class Struct:
    """Subclasses declare their fields by annotation: numbers, the array types above, or other structs.

    The struct's memory holds the numbers, and the address and shape of everything else.
    """

    _numba_type_: ClassVar[StructType]
    _words: ClassVar[int] = 0
    _memory: NDArray[np.int64]
    _address: int
    _views: dict[str, Any]  # of the memory, by type of number; they are quicker than numpy's

    def __init_subclass__(cls) -> None:
        fields = dict(cls._numba_type_.fields) if cls._words else {}
        kinds = {}
        for base in cast(tuple[type[Struct], ...], cls.__bases__[1:]):  # their own fields follow those of the first
            for name, field in base._numba_type_.fields.items():
                if fields.get(name) != field:
                    kinds[name] = field[1]
        for name, annotation in inspect.get_annotations(cls).items():
            if isinstance(annotation, type):
                kinds[name] = annotation._numba_type_ if issubclass(annotation, Struct) else _SCALARS[annotation]
            else:
                kinds[name] = get_args(annotation)[1]
        for name, kind in kinds.items():
            assert name not in fields, f"{cls.__name__} has two fields called {name}"
            fields[name] = (cls._words, kind)
            setattr(cls, name, (_Number if isinstance(kind, types.Number) else _Reference)(name, *fields[name]))
            cls._words += 1 + getattr(kind, "ndim", 0)
        cls._numba_type_ = StructType(cls.__name__, fields, cls._words)

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        self = super().__new__(cls)
        self._memory = zeros(cls._words, np.int64)
        self._address = self._memory.ctypes.data
        self._views = {code: self._memory.view(code).data for code in "dqQ"}
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


class _Number:
    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.word, self.code = word, "d" if kind == types.float64 else "q" if kind.signed else "Q"
        self.cast = float if self.code == "d" else int

    def __get__(self, struct: Struct, owner: type) -> Any:
        return struct._views[self.code][self.word]

    def __set__(self, struct: Struct, value: Any) -> None:
        struct._views[self.code][self.word] = self.cast(value)


class _Reference:
    """Has no `__get__`, so reading finds the object itself in the instance, which keeps it alive."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.name, self.word, self.kind = name, word, kind

    def __set__(self, struct: Struct, value: Any) -> None:
        if isinstance(self.kind, StructType):
            assert value._numba_type_ == self.kind, self.name
            words = (value._address,)
        else:
            item = self.kind.item
            rows = isinstance(item, StructType)
            assert value.dtype.names == tuple(item.fields) if rows else value.dtype == as_dtype(item), self.name
            assert value.ndim == self.kind.ndim and value.flags.c_contiguous, self.name
            words = (value.ctypes.data, *value.shape)
        struct._memory[self.word : self.word + len(words)] = words
        struct.__dict__[self.name] = value
