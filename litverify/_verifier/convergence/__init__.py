"""Strong errors on shared paths, the order fitted to them, and its verdict."""
