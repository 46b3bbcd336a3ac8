"""The mathematics of thresholds, on arrays."""
