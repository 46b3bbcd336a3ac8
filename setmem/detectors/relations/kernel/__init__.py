"""The compiled code of relations, and its arrays."""
