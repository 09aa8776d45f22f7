"""Anything a user types, as one `Scene`: a grid, bands, and valid pixels by window."""
