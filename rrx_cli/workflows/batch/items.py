"""STAC Items as the scenes of a batch. Nothing is requested but the file that lists them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from rrx_cli.feedback import Feedback
from rrx_cli.outputs.report import REPORT_SUFFIX
from rrx_cli.scenes.formats.stac.items import Item, find_item, is_stac_file, list_items
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.item_address import item_address, split_typed
from rrx_cli.scenes.locations.urls import identity
from rrx_cli.text import decode
from rrx_cli.workflows.batch.found import Found, short_digest

_SUFFIXES = (".json", ".geojson")
_RESULTS = (REPORT_SUFFIX, "_objects.geojson")
_SNIFFED_BYTES = 1 << 16


def may_list_items(name: str) -> bool:
    return name.lower().endswith(_SUFFIXES) and not name.endswith(_RESULTS)


def looks_like_stac(path: str) -> bool:
    """Spares each run the parsing of every other JSON file in a drop folder."""
    start = decode(paths.read_start(path, _SNIFFED_BYTES))
    return bool(re.search('"stac_version"|"assets"', start))


def scenes_in(path: str, folder: str, feedback: Feedback) -> list[Found] | None:
    """The Items in a file, or the one that `FILE#item=ID` picks. None if it is no STAC."""
    if split_typed(path)[1] is not None:
        return [found_item(find_item(path), folder)]
    if not is_stac_file(path):
        return None
    return [found_item(item, folder) for item in list_items(path, feedback)]


def found_item(item: Item, folder: str) -> Found:
    # Tomorrow's search may be another file, and must not have today's Items done again.
    collection = item.document.get("collection")
    is_in_search = item.typed != item.file and isinstance(collection, str)
    key = f"stac:{collection}/{item.id}" if is_in_search else key_by_file(item.typed)
    local = tuple(href for href in item.hrefs if not paths.is_virtual(href))
    facts = [str(item.acquired), list(map(identity, item.hrefs)), _without_links(item.assets)]
    stated = short_digest(json.dumps(facts, sort_keys=True))
    acquired = item.acquired.isoformat() if item.acquired else None
    return Found(key, (item.typed,), folder, local, item.name, stated, acquired, item.geometry)


def key_by_file(typed: str) -> str:
    file, item_id = split_typed(typed)
    file = identity(file) if paths.is_virtual(file) else os.path.realpath(file)
    return file if item_id is None else item_address(file, item_id)


def _without_links(assets: dict[str, Any]) -> dict[str, Any]:
    return {
        key: {name: value for name, value in asset.items() if name not in ("href", "alternate")}
        for key, asset in assets.items()
    }


def with_items(
    rasters: dict[str, Found],
    items: Sequence[Found],
    named: Collection[str],
    kept: Collection[str],
) -> dict[str, Found]:
    """An Item and the files that it describes are one scene, not two.

    `named` are the Items that the user gave. `kept` are scenes that no Item may displace.
    """
    scenes = dict(rasters)
    owners: dict[str, Found] = {}
    for found in rasters.values():
        owners |= {os.path.normpath(file): found for file in found.files}
    folders = {folder for file in owners for folder in _folders_above(file)}
    for item in items:
        places = (place for file in item.files for place in (file, *_folders_above(file)))
        described = [owners[place] for place in places if place in owners]
        if any(found.key in kept or found.typed[0] not in found.files for found in described):
            continue  # a product says more about its files than an Item does
        beside_rasters = os.path.dirname(split_typed(item.typed[0])[0]) in folders
        if beside_rasters and not described and item.typed[0] not in named:
            continue  # the record of a download, whose links lead back to the server
        for found in described:
            scenes.pop(found.key, None)
        if item.key in scenes and scenes[item.key].stated != item.stated:
            item = replace(item, key=key_by_file(item.typed[0]))
        scenes.setdefault(item.key, item)
    return scenes


def _folders_above(path: str) -> list[str]:
    parts = path.split(os.sep)
    return [os.sep.join(parts[:depth]) for depth in range(2, len(parts))]
