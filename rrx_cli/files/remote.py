"""Remote reads that GDAL would let fail in silence: short reads, and the listing of archives.

Some drivers fill a short read with zeros. rasterio's `opener` could see that too, but its files
must be closed by the thread that opened them.
"""

from __future__ import annotations

import ctypes
import functools
import io
import os
import posixpath
import re
import threading
import zipfile
from typing import Any

from rrx_cli.files.outages import note_short_read, request_error
from rrx_cli.files.vsi import VirtualFile, gdal_library, list_folder

_PREFIX = b"/vsirrxchecked/"
# The start of VSIFilesystemPluginCallbacksStruct, which GDAL only ever adds to.
_SLOTS = (
    "user_data", "stat", "unlink", "rename", "mkdir", "rmdir", "read_dir", "open", "tell", "seek",
    "read", "read_multi_range", "get_range_status", "eof", "write", "flush", "truncate", "close",
)  # fmt: skip
_installing = threading.Lock()

_ARCHIVE = re.compile(
    r"(?i)(?P<system>/vsi(?:zip|tar)/)(?:\{(?P<braced>.*)\}|(?P<bare>.*?\.(?:zip|tar|tar\.gz|tgz))(?=/|$))"
)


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


def list_remote(folder: str, recursive: bool) -> list[str]:
    if found := _ARCHIVE.match(folder):
        # First, so that GDAL reads the headers from its cache: it keeps a listing for good.
        count = _count_members(found["braced"] or found["bare"], "zip" in found["system"])
        if len(set(list_folder(found[0], recursive=True))) < count:
            raise request_error(folder, "not all of the archive's members could be listed")
    return list_folder(folder, recursive)


def _count_members(archive: str, is_zip: bool) -> int:
    """0 if the archive is damaged, which opening it will show."""
    import tarfile

    with io.BufferedReader(VirtualFile(archive)) as file:
        try:
            if is_zip:
                with zipfile.ZipFile(file) as zipped:
                    names = [member.filename for member in zipped.infolist() if not member.is_dir()]
            else:
                with tarfile.open(fileobj=file) as tarred:
                    names = [member.name for member in tarred if member.isfile()]
        except (zipfile.BadZipFile, tarfile.TarError, EOFError, OSError):
            return 0
    return len(set(map(posixpath.normpath, names)))
