"""Many steps and paths: `solve`, `ensemble`, their noise, grids and workers."""
