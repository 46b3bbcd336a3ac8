"""Changing calibrated relations without their healthy logs: more healthy rows, another machine."""
