"""Block plans, sampling, and the fit and score passes, on any executor."""
