"""The numbers that a Python box returns. One that is masked, None or pandas' NA is missing, as NaN is."""

from typing import Any

import numpy as np

from falsbench.formulas.numeric import Array


def as_floats(values: Any) -> Array:
    """A new array, with NaN for each missing number. Anything but numbers is a TypeError or a ValueError."""
    if isinstance(values, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in {*map(type, values)}
    ):
        return np.array([as_floats(row) for row in values])  # numpy would drop the masks of the rows
    array = np.asarray(values)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    if array.dtype.kind in "biuf":
        return array.astype(float)
    from pandas import isna

    return np.array(np.where(isna(array), np.nan, array.astype(object)).tolist(), float)


def are_whole(values: Any) -> bool:
    """Whether those that are not missing have an integer or a Boolean type."""
    if isinstance(values, list | tuple):
        values = [value for value in values if value is not np.ma.masked]
    kind = getattr(getattr(values, "dtype", None), "kind", None) or np.asarray(values).dtype.kind
    if kind != "O":
        return kind in "biu"
    from pandas.api.types import infer_dtype

    return infer_dtype(np.ravel(values), skipna=True) in ("integer", "boolean")
