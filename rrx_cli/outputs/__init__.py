"""Rasters, thresholds, objects, quicklook, report, and atomic publishing."""
