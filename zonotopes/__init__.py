"""Zonotopes, strips, boxes, polytopes and linear programs."""
