"""The solver: the paper's scheme in `core`, and a layer for each thing that the paper leaves out."""
