"""The state file: one SQLite database of the history, the alerts and the reviews, and its migrations."""
