"""Presenting a result: the terminal summary and the output files."""
