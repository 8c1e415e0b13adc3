"""One step of each method."""
