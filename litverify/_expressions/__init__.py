"""Text, SymPy expressions and Python functions to one graph."""
