"""The review page: what it holds of each scene and finding, and its HTML."""
