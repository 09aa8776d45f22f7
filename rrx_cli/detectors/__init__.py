"""Mathematics on arrays: no files, no threads, no printing."""
