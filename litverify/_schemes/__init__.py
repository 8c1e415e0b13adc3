"""The Itô–Taylor terms, the compiled steps, the comparison schemes and `solve`."""
