"""A GDAL file system that passes reads on to a remote one, and tells of any that falls short.

Some drivers fill a short read with zeros. rasterio's `opener` could see that too, but its files
must be closed by the thread that opened them.
"""

from __future__ import annotations

import ctypes
import functools
import os
import threading
from typing import Any

from rrx_cli.scenes.locations.outages import note_short_read
from rrx_cli.scenes.locations.vsi import gdal_library

_PREFIX = b"/vsirrxchecked/"
# The start of VSIFilesystemPluginCallbacksStruct, which GDAL only ever adds to.
_SLOTS = (
    "user_data", "stat", "unlink", "rename", "mkdir", "rmdir", "read_dir", "open", "tell", "seek",
    "read", "read_multi_range", "get_range_status", "eof", "write", "flush", "truncate", "close",
)  # fmt: skip
_installing = threading.Lock()


def checked(path: str) -> str:
    """The same file, whose short reads raise in `no_failed_request`."""
    with _installing:
        _install()
    return path.replace("/vsi", f"{_PREFIX.decode()}vsi", 1)


def unchecked(path: str) -> str:
    return path.replace(_PREFIX.decode(), "/", 1)


@functools.cache
def _install() -> dict[str, Any]:
    """Returns the callbacks, which must live as long as the process."""
    gdal, callback = gdal_library(), ctypes.CFUNCTYPE
    text, pointer, size, number = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    callbacks = {
        "stat": callback(number, pointer, text, pointer, number)(_stat),
        "read_dir": callback(pointer, pointer, text, number)(_read_dir),
        "open": callback(pointer, pointer, text, text)(_open),
        "read": callback(size, pointer, pointer, size, size)(_read),
        "tell": gdal.VSIFTellL,
        "seek": gdal.VSIFSeekL,
        "eof": gdal.VSIFEofL,
        "close": gdal.VSIFCloseL,
    }
    slots = gdal.VSIAllocFilesystemPluginCallbacksStruct()
    for name, function in callbacks.items():
        slots[_SLOTS.index(name)] = ctypes.cast(function, pointer)
    gdal.VSIInstallPluginHandler(_PREFIX, slots)
    return callbacks


def _stat(_: int, path: bytes, status: int, flags: int) -> Any:
    return gdal_library().VSIStatExL(b"/" + path, status, flags)


def _read_dir(_: int, path: bytes, most: int) -> Any:
    return gdal_library().VSIReadDirEx(b"/" + path, most)


def _open(_: int, path: bytes, access: bytes) -> Any:
    return gdal_library().VSIFOpenExL(b"/" + path, access, 0)


def _read(handle: int, buffer: int, size: int, wanted: int) -> int:
    is_whole = False
    try:
        count = int(gdal_library().VSIFReadL(buffer, size, wanted, handle))
        is_whole = count == wanted or _is_at_end(handle)
    finally:  # ctypes drops an exception here, even that of Ctrl-C
        if not is_whole:
            note_short_read()
    return count


def _is_at_end(handle: int) -> bool:
    gdal = gdal_library()
    reached = gdal.VSIFTellL(handle)
    gdal.VSIFSeekL(handle, 0, os.SEEK_END)
    if reached < gdal.VSIFTellL(handle):
        return False
    gdal.VSIFReadL(ctypes.create_string_buffer(1), 1, 1, handle)  # seeking cleared the EOF flag
    return True
