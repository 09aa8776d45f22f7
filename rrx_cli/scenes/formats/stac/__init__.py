"""STAC Items as scenes."""
