"""Exit statuses."""

from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    FAILED = 1  # in whole or in part
    BAD_INPUT = 2
    ALERT = 3  # only with --fail-on-alert
