"""Arrays of records. A class declares the fields of a row once, for numpy, for numba and for mypy."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    Self,
    TypeVar,
    cast,
    get_args,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import NDArray

I8 = Annotated[int, "i1"]
U8 = Annotated[int, "u1"]
I32 = Annotated[int, "i4"]
U32 = Annotated[int, "u4"]
U64 = Annotated[int, "u8"]
Row = TypeVar("Row")


class RowArray(np.ndarray[Any, Any], Generic[Row]):
    """The type of a plain structured array, as compiled code sees it: a row has its fields as attributes."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, rows: int | np.integer[Any]) -> Row: ...
        @overload
        def __getitem__(self, rows: slice) -> Self: ...
        @overload
        def __getitem__(self, fields: str | list[str]) -> NDArray[Any]: ...
        def __getitem__(self, key: object) -> object: ...
        def __iter__(self) -> Iterator[Row]: ...  # type: ignore[override]


@cache
def dtype_of(row: type) -> np.dtype[np.void]:
    fields = get_type_hints(row, include_extras=True)
    formats = [get_args(kind)[1] if get_args(kind) else kind for kind in fields.values()]
    return np.dtype(list(zip(fields, formats, strict=True)), align=True)


def blank(row: type[Row], length: int) -> RowArray[Row]:
    return cast(RowArray[Row], np.zeros(length, dtype_of(cast(type, row))))


def table(row: type[Row], rows: Iterable[tuple[float, ...]]) -> RowArray[Row]:
    return cast(RowArray[Row], np.array(list(map(tuple, rows)), dtype_of(cast(type, row))))
