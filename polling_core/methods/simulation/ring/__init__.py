"""The fast kernel, for one server on a fixed route. It stores no customers."""
