"""The checks, the fit and the mpmath oracle."""
