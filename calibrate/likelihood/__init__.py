"""How likely the targets are, given the model's predictions: for arrays of draws, and as a PyMC model."""
