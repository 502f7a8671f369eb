"""All runs of a case share one problem and the caches made from it, so no run may change them."""

from collections.abc import Iterable
from typing import NoReturn, TypeVar

import numpy as np

Item = TypeVar("Item")
Values = TypeVar("Values", bound=np.ndarray)


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError("all runs share the problem, so it is read-only; change a copy")


def read_only(array: Values) -> Values:
    array.flags.writeable = False
    return array


class ReadOnlyList(list[Item]):
    """Unlike a tuple, it can be added to a list, and indexes an array as a list does."""

    append = extend = insert = remove = pop = clear = sort = reverse = _refuse
    __setitem__ = __delitem__ = _refuse

    def __iadd__(self, more: Iterable[Item]) -> list[Item]:  # type: ignore[override, misc]
        return [*self, *more]

    def __imul__(self, times: int) -> list[Item]:  # type: ignore[override, misc]
        return list(self) * times

    def __reduce__(self) -> tuple[object, ...]:
        return list, (list(self),)  # a copy is its maker's own


class ReadOnly:
    """Once `_seal` is called, attributes are refused. Cached properties still fill in."""

    _sealed = False

    def _seal(self) -> None:
        self._sealed = True

    def __setattr__(self, name: str, value: object) -> None:
        if self._sealed:
            _refuse()
        super().__setattr__(name, value)

    __delattr__ = _refuse
