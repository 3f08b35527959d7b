"""Blanc's (1988) power series in the load."""
