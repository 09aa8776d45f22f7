"""The numeric arrays in a MATLAB file older than version 7.3, also those in structs and cells."""

from __future__ import annotations

import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array

_NUMBERS = ("double", "single", "logical", "int", "uint")
_DEEPEST, _MOST_ELEMENTS = 8, 100


class MatlabArray(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Array]


def top_level_arrays(path: str) -> dict[str, MatlabArray]:
    return {
        name: MatlabArray(shape, partial(_load, path, name))
        for name, shape, kind in _contents(path)
        if kind.startswith(_NUMBERS)
    }


def nested_arrays(path: str, wanted: Callable[[str], bool]) -> dict[str, MatlabArray]:
    """By MATLAB's own spelling, such as hsi.Data. A struct must be loaded to be looked into."""
    names = [name for name, _, kind in _contents(path) if kind in ("struct", "cell")]
    return {
        inner: MatlabArray(array.shape, array.view)
        for name in filter(wanted, names)
        for inner, array in _arrays_in(name, _load(path, name), _DEEPEST)
    }


def _arrays_in(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray) or not depth:
        return
    if value.dtype.kind in "iufbc":
        yield name, value
    elif value.dtype.kind in "OV":
        for number, element in enumerate(value.ravel("F")[:_MOST_ELEMENTS], 1):
            if not value.dtype.names:
                yield from _arrays_in(f"{name}{{{number}}}", element, depth - 1)
            for field in value.dtype.names or ():
                own = name if value.size == 1 else f"{name}({number})"
                yield from _arrays_in(f"{own}.{field}", element[field], depth - 1)


def _contents(path: str) -> Any:
    with _opened(path) as (reader, file):
        return reader.whosmat(file)


def _load(path: str, name: str) -> Any:
    with _opened(path) as (reader, file):
        return reader.loadmat(file, variable_names=[name])[name]


@contextmanager
def _opened(path: str) -> Iterator[tuple[Any, Any]]:
    import scipy.io

    damage = ValueError, TypeError, IndexError, KeyError, zlib.error, scipy.io.matlab.MatReadError
    with paths.reading(path), io.BufferedReader(paths.open_binary(path)) as file:
        try:
            yield scipy.io, file
        except damage as error:
            raise OSError(str(error)) from error
