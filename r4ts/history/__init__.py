"""What is stored between runs: the history, its changes, the record of alerts, and `Monitor`."""
