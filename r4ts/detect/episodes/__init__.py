"""Anomalies that last: each is raised once, with its onset, and later closed."""
