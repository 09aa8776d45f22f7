"""Points, lines and polygons from vector files, and the pixels that they cover."""
