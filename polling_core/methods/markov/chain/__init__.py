"""The balance equations of a truncated state space, solved directly."""
