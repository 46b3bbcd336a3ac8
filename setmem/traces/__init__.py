"""Residuals and states row by row: kept, thinned and drawn."""
