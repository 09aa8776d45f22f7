"""Flags to settings, results to text."""
