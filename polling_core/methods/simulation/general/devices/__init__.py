"""What serves only speed or statistics. None of it changes what the simulated system does."""
