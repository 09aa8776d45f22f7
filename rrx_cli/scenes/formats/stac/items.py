"""Finds the Items in a file: one Item, an ItemCollection, or a bare list."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rrx_cli.errors import InputError, RrxError, suggestion
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.stac.links import resolved
from rrx_cli.scenes.json_files import read_json, read_text_start, starts_like_json
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.item_address import item_address, name_for_id, split_typed
from rrx_cli.scenes.times import parse_time
from rrx_cli.text import counted, decode

MAX_STAC_BYTES = 100_000_000
OWN_ITEM_FIELD = "rrx:version"
_SNIFFED_BYTES = 1 << 16


@dataclass(frozen=True)
class Item:
    id: str
    typed: str
    """What `open_scene` takes for it."""
    file: str
    document: Mapping[str, Any]

    @property
    def name(self) -> str:
        return name_for_id(self.id)

    @property
    def properties(self) -> Mapping[str, Any]:
        return mapping(self.document.get("properties"))

    @property
    def acquired(self) -> datetime | None:
        stated = (self.properties.get(key) for key in ("datetime", "start_datetime"))
        return next(filter(None, (parse_time(text) for text in stated if text)), None)

    @property
    def geometry(self) -> Any:
        return self.document.get("geometry")

    @property
    def assets(self) -> dict[str, Mapping[str, Any]]:
        """Those that have a link."""
        assets = {key: mapping(a) for key, a in mapping(self.document.get("assets")).items()}
        return {key: a for key, a in assets.items() if isinstance(a.get("href"), str) and a["href"]}

    @property
    def hrefs(self) -> list[str]:
        located = (self.locate(asset["href"]) for _, asset in sorted(self.assets.items()))
        return list(filter(None, located))

    def locate(self, href: str) -> str | None:
        """An Item in a saved search has been taken from the place that its `self` link names."""
        beside = resolved(href, self.file)
        home = link_to("self", self.document) if self.typed != self.file else None
        if not home or (beside and os.path.exists(beside)):
            return beside
        return resolved(href, resolved(home, self.file) or self.file)


def mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def link_to(relation: str, document: Mapping[str, Any]) -> str | None:
    links = map(mapping, stated if isinstance(stated := document.get("links"), list) else ())
    return next((str(k["href"]) for k in links if k.get("rel") == relation and "href" in k), None)


def is_stac_file(path: str) -> bool:
    """Whether it holds Items that are scenes. A search that found nothing counts."""
    if paths.is_subdataset(path) or not (paths.is_virtual(path) or os.path.isfile(path)):
        return False
    if not starts_like_json(start := read_text_start(path, _SNIFFED_BYTES)):
        return False
    try:
        document = _document(path)
    except RrxError:  # listing it will say what is wrong
        return bool(re.search('"stac_version"|"assets"', decode(start)))
    members = _members(document)
    return members == [] or any(map(_is_scene, members or [document]))


def list_items(path: str, feedback: Feedback | None = None) -> list[Item]:
    """A bad Item is listed too, and fails when it is opened."""
    document, name = _document(path), paths.shown(path)
    members = _members(document)
    if members is None:
        if mapping(document).get("type") in ("Catalog", "Collection"):
            raise InputError(
                f"{name} is a STAC {document['type']}. Give one of its Items, or a saved search."
            )
        if "assets" not in mapping(document):
            raise InputError(f"{name} is JSON, but no STAC Item: it has no assets")
        return [Item(_id_of(document) or paths.stem(path), path, path, document)]
    if feedback and link_to("next", mapping(document)):
        feedback.warn(f"{name} is one page of a longer search; the further pages are not read")
    items: dict[str, Item] = {}
    for number, member in enumerate(map(mapping, members), 1):
        item_id = _id_of(member) or f"item{number}"
        earlier = items.get(item_id)
        if earlier and earlier.document.get("collection") != member.get("collection"):
            item_id = f"{item_id}_{member.get('collection')}"  # ids are unique only in one
        elif earlier and feedback and earlier.document != member:
            feedback.warn(f"{name} holds several Items with the id {item_id!r}; the first is used")
        items.setdefault(item_id, Item(item_id, item_address(path, item_id), path, member))
    return list(items.values())


def find_item(typed: str) -> Item:
    path, wanted = split_typed(typed)
    items, name = list_items(path), paths.shown(path)
    if wanted is not None:
        if found := next((item for item in items if item.id == wanted), None):
            return found
        hint = suggestion(wanted, (item.id for item in items))
        raise InputError(f"{name} has no Item with the id {wanted!r}.{hint}")
    if not any("assets" in item.document for item in items):
        raise InputError(f"{name} holds no STAC Item, and a scene must be a raster or an Item")
    if len(items) > 1:
        raise InputError(
            f"{name} holds {counted(len(items), 'Item')}. Use `rrx batch` for all of them, or "
            f"pick one as in '{item_address(paths.basename(path), items[0].id)}'."
        )
    return items[0]


def _members(document: Any) -> list[Any] | None:
    members = document.get("features") if isinstance(document, dict) else document
    return members if isinstance(members, list) else None


def _id_of(document: Mapping[str, Any]) -> str:
    return str(document["id"]) if isinstance(document.get("id"), str | int) else ""


def _is_scene(member: Any) -> bool:
    item = mapping(member)
    is_item = "assets" in item and item.get("type") not in ("Collection", "Catalog")
    return is_item and OWN_ITEM_FIELD not in mapping(item.get("properties"))


def _document(path: str) -> Any:
    if not os.path.isfile(path):
        return read_json(path, MAX_STAC_BYTES)
    stat = os.stat(path)
    return _local_document(path, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino))


@functools.lru_cache(maxsize=1)
def _local_document(path: str, version: tuple[int, ...]) -> Any:
    """A batch opens one search once for each of its Items."""
    return read_json(path, MAX_STAC_BYTES)
