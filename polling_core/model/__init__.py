"""Systems as frozen, self-validating objects, and their stability."""
