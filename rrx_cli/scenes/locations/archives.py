"""Lists a remote archive. GDAL ends its listing without a word at a header that fails to arrive."""

from __future__ import annotations

import io
import posixpath
import re
import tarfile
import zipfile

from rrx_cli.scenes.locations.outages import request_error
from rrx_cli.scenes.locations.vsi import VirtualFile, list_folder

_ARCHIVE = re.compile(
    r"(?i)(?P<system>/vsi(?:zip|tar)/)(?:\{(?P<braced>.*)\}|(?P<bare>.*?\.(?:zip|tar|tar\.gz|tgz))(?=/|$))"
)


def list_remote(folder: str, recursive: bool) -> list[str]:
    if found := _ARCHIVE.match(folder):
        # First, so that GDAL reads the headers from its cache: it keeps a listing for good.
        count = _count_members(found["braced"] or found["bare"], "zip" in found["system"])
        if len(set(list_folder(found[0], recursive=True))) < count:
            raise request_error(folder, "not all of the archive's members could be listed")
    return list_folder(folder, recursive)


def _count_members(archive: str, is_zip: bool) -> int:
    """0 if the archive is damaged, which opening it will show."""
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
