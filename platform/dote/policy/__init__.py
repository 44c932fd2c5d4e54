"""A trained model with its network: route, save, load."""
