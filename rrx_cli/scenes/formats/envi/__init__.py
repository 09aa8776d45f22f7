"""ENVI: a text header beside raw numbers."""
