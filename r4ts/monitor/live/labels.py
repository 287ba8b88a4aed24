"""The labels of a snapshot are written as those of the state are."""

from r4ts.state.labels import label_from_json, label_to_json

__all__ = ["label_from_json", "label_to_json"]
