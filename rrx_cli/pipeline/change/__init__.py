"""The steps of comparing dates, for `rrx change` and `rrx batch --since`."""
