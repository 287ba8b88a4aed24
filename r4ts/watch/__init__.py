"""The daily run: the record of alerts, what a correction does to it, and delivery."""
