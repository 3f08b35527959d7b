"""What every layer needs: the limits on input, pieces of messages, and bisection."""
