"""Draws systems from the table of keys, and tries to break every claim that is made about them.

Run it with `make audit`; `python -m audit --help` lists the options.
"""
