"""The mathematics of relations, on arrays."""
