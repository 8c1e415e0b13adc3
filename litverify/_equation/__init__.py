"""`SDE`, the paper's assumptions, and the ends of the domain."""
