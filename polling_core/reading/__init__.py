"""From files as people save them to systems, and back."""
