"""Running a solver that has its own loop, and reading the noise that it draws."""
