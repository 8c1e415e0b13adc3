"""The search for an equation, a start and a grid on which some code fails."""
