"""The compiled step of a set observer.

The states and the outputs lie in one zonotope, with a row for each. A measurement is compared with
its own row, and then eliminated from the others: any multiple of its row may be subtracted, so
every gain encloses. Least squares gives the gain of Combastel, "Zonotopes and Kalman observers".

Rounding goes into `slack`, an interval that each row has on top of its generators.
"""
