"""A portfolio's risk, read from the predictions of a scan."""
