"""Plain bytes from GDAL's virtual file systems (archives, HTTP, S3), which rasterio hides."""

from __future__ import annotations

import ctypes
import errno
import functools
import io
import os
from pathlib import Path
from typing import Any

import rasterio
import rasterio._base

# Without this, reading a .gz leaves an index file beside it.
_NO_SIDE_FILES = {"CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO"}


@functools.cache
def _gdal() -> ctypes.CDLL:
    # An extension module resolves the symbols of the GDAL that it links, except on Windows.
    bundled = next(Path(rasterio.__file__).parents[1].glob("rasterio.libs/gdal*.dll"), None)
    library = ctypes.CDLL(str(bundled or rasterio._base.__file__))
    text, handle, size = ctypes.c_char_p, ctypes.c_void_p, ctypes.c_size_t
    signatures: dict[str, tuple[Any, ...]] = {
        "VSIFOpenL": (handle, text, text),
        "VSIFCloseL": (ctypes.c_int, handle),
        "VSIFSeekL": (ctypes.c_int, handle, ctypes.c_uint64, ctypes.c_int),
        "VSIFTellL": (ctypes.c_uint64, handle),
        "VSIFReadL": (size, handle, size, size, handle),
        "VSIReadDir": (ctypes.POINTER(text), text),
        "VSIReadDirRecursive": (ctypes.POINTER(text), text),
        "CSLDestroy": (None, ctypes.POINTER(text)),
    }
    for name, (result, *arguments) in signatures.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def list_folder(path: str, recursive: bool) -> list[str]:
    gdal = _gdal()
    with rasterio.Env(**_NO_SIDE_FILES):
        entries = (gdal.VSIReadDirRecursive if recursive else gdal.VSIReadDir)(os.fsencode(path))
    names: list[str] = []
    while entries and (entry := entries[len(names)]):
        names.append(os.fsdecode(entry))
    gdal.CSLDestroy(entries)
    return [name for name in names if not name.endswith("/")]


class VirtualFile(io.RawIOBase):
    def __init__(self, path: str) -> None:
        self._handle = None
        with rasterio.Env(**_NO_SIDE_FILES):
            self._handle = _gdal().VSIFOpenL(os.fsencode(path), b"rb")
        if not self._handle:
            raise FileNotFoundError(errno.ENOENT, "no such file, or no access to it")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        target = (ctypes.c_char * len(view)).from_buffer(view)
        return int(_gdal().VSIFReadL(target, 1, len(view), self._handle))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            _gdal().VSIFSeekL(self._handle, 0, os.SEEK_END)
        if whence != os.SEEK_SET:
            offset += self.tell()
        if _gdal().VSIFSeekL(self._handle, offset, os.SEEK_SET):
            raise OSError(f"cannot reach byte {offset}")
        return offset

    def tell(self) -> int:
        return int(_gdal().VSIFTellL(self._handle))

    def close(self) -> None:
        if self._handle:
            with rasterio.Env(**_NO_SIDE_FILES):
                _gdal().VSIFCloseL(self._handle)
            self._handle = None
        super().close()
