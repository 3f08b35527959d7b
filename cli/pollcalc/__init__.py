"""The pollcalc command. Programs should import `polling_core`."""
