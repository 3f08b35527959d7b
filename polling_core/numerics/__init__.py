"""Numerical tools that several methods share."""
