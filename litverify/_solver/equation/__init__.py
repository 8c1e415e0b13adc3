"""`SDE`: an equation as users write it, read and checked."""
