"""Observers on arrays: what they need of a plant, and the classical linear designs."""
