"""Metrics, truth maps, implanted targets and their plots."""
