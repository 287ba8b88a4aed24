"""Faults of the whole feed, as episodes: bad rows, swapped series, frozen prices and shifted dates."""
