"""Paths, archives, URLs and names."""
