"""Judging a row: what the peers imply, scores, cutoffs, kinds and market events."""
