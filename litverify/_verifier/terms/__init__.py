"""Single steps of some code beside the Itô–Taylor expansion: its wrong terms and its weak order."""
