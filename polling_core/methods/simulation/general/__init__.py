"""The kernel that simulates every system, with an event calendar. Start at `events.py`."""
