"""The panel of series, and the ways of making one from files and frames."""
