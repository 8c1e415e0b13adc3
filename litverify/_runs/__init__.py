"""Many steps and paths: `solve`, `ensemble`, workers, checkpoints and model files."""
