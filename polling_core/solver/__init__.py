"""The choice among the methods, and the joining of their answers."""
