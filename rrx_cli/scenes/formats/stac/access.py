"""Assets that are not free to read. rrx neither signs links, nor logs in, nor spends money."""

from __future__ import annotations

import os

from rrx_cli.errors import PassingError, RrxError
from rrx_cli.scenes.formats.stac.assets import Asset
from rrx_cli.scenes.formats.stac.items import mapping
from rrx_cli.scenes.locations import paths

# Buckets whose Items do not always say so.
_REQUESTER_PAYS = ("s3://usgs-landsat/", "s3://usgs-landsat-ard/", "s3://naip-")
_SIGNED_BY_PLANETARY_COMPUTER = ".blob.core.windows.net/"


def free_link(asset: Asset, about: str) -> str:
    """The asset's own link, or its HTTPS alternate where the requester would have to pay."""
    schemes = mapping(asset.fields.get("storage:schemes"))
    refs = asset.fields.get("storage:refs")
    stores = [mapping(schemes.get(str(ref))) for ref in (refs if isinstance(refs, list) else ())]
    is_paid = asset.href.startswith(("s3://", "gs://")) and (
        asset.fields.get("storage:requester_pays") is True
        or any(store.get("requester_pays") is True for store in stores)
        or asset.href.startswith(_REQUESTER_PAYS)
    )
    consent = "AWS_REQUEST_PAYER" if asset.href.startswith("s3://") else "GS_USER_PROJECT"
    if not is_paid or os.environ.get(consent):
        return asset.href
    others = (str(mapping(a).get("href")) for a in mapping(asset.fields.get("alternate")).values())
    if free := next((href for href in others if href.startswith(("https://", "http://"))), None):
        return free
    setting = "AWS_REQUEST_PAYER=requester" if consent.startswith("AWS") else consent
    raise PassingError(
        f"{about} lies in a bucket where the requester pays. To pay, set {setting} and your "
        "credentials; or download the assets, or use a catalogue with free links."
    )


def way_out(path: str, error: RrxError) -> str:
    """A sentence to add to the error of an asset that failed to open, if one helps."""
    status = getattr(error, "status", None)
    if _SIGNED_BY_PLANETARY_COMPUTER in path and status in (403, 404, 409):
        return " For Planetary Computer, pass the search through planetary_computer.sign() first."
    if path.startswith("/vsis3/"):
        return " A public bucket needs AWS_NO_SIGN_REQUEST=YES, and a private one your credentials."
    if status is None and path.startswith("/vsicurl/") and _is_web_page(path):
        return (
            " The server sent a web page, so it probably wants a login, which rrx does not do. "
            "Download the assets, or give GDAL a session with GDAL_HTTP_COOKIEFILE."
        )
    return ""


def _is_web_page(path: str) -> bool:
    try:
        return (
            paths.read_start(path, 200).lstrip().lower().startswith((b"<!doctype html", b"<html"))
        )
    except RrxError:
        return False
