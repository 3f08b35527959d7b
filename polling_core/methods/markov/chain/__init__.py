"""The balance equations of a truncated state space, solved directly.

`linear.py` solves one chain, `truncation.py` chooses its size and gives the error, `tagged.py`
follows one customer through it, and `cost.py` says beforehand whether that is affordable.
"""
