"""Studies that call the registry many times: verify, sweep and optimize."""
