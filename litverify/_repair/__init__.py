"""Small edits of a user's source, tried on copies in memory. Nothing here knows what the code is for."""
