"""Parity relations in regressor form."""
