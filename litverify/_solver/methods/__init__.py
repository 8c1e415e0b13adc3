"""The methods by name. Each puts its stepper together from the layers below."""
