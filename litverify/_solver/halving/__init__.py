"""When a step is too long, and its halves."""
