"""f and g: parsing, the assumptions and the Lamperti transform."""
