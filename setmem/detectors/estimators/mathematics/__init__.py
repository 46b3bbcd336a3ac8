"""The mathematics of estimators, on arrays."""
