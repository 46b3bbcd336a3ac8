"""The papers' results and the timings: ``python -m benchmarks NAME``."""
