"""Results to the terminal, HTML and JSON. No mathematics lives here."""
