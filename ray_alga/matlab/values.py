"""MATLAB's kinds of value in Python: empty slots, structs, matrices and cell arrays."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ray_alga.errors import InputError
from ray_alga.problem.space import Array


class Struct(dict[str, Any]):
    """A dict whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no field {name!r}. The fields are: {', '.join(self)}.")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def is_empty(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, list | tuple | dict | range) and not value)


def numbers(name: str, given: Any) -> Array:
    sparse = bool(issparse(given))
    try:
        array = np.asarray(given.toarray() if sparse else given)
        if array.dtype.kind in "biuf" and not np.isnan(array := array.astype(float)).any():
            return array
    except ValueError:
        pass
    raise InputError(f"{name} is {reprlib.repr(given)}. Give numbers, in rows of equal length.")


def matrix(name: str, given: Any, columns: int) -> Array:
    """Finite rows with one number for each variable. A flat list is one row, or one column."""
    array = numbers(name, given)
    array = array.reshape(-1, 1) if array.ndim < 2 and columns == 1 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(
            f"{name} has the shape {array.shape}. Give it {columns} columns, one for each variable."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds an infinite number. Give finite ones.")
    return array


def with_parameters(given: Any) -> tuple[Any, tuple[Any, ...]]:
    """A function and its further arguments, from itself or from {@function, a, b} as a list."""
    return (
        (given[0], tuple(given[1:])) if isinstance(given, list | tuple) and given else (given, ())
    )


def function(name: str, given: Any) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    called, parameters = with_parameters(given)
    if not callable(called):
        raise InputError(f"{name} is {reprlib.repr(given)}. Give the function, without calling it.")
    return called, parameters
