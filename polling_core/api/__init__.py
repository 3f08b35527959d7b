"""The functions that `polling_core` exports."""
