"""The detector that tests parity relations against calibrated sets of parameters."""
