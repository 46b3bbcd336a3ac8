"""The compiled code of thresholds, and its arrays."""
