"""Change between dates: how the earlier predicts the later, and what is left over."""
