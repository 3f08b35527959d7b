"""Blanc's (1988) power series in the load.

`tables.py` tabulates the transitions, `kernel.py` states the recursion and computes one power,
`expansion.py` keeps the coefficients, and `measures.py` and `lengths.py` sum them.
"""
