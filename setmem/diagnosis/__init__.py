"""Naming a fault and bounding its size, from equations and a stretch of a log."""
