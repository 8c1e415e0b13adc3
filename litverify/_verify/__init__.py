"""Checks of other people's code: its terms, weak order, domain and noise."""
