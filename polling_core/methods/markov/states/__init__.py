"""The states of a system with phase-type times, and the rates between them."""
