"""The Lamperti transform Φ and the drift H, as tables."""
