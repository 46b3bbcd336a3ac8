"""The one interface of a detector, and its four kinds."""
