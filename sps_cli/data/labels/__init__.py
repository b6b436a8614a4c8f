"""Labels: how they are spelt, and the four kinds that a row can have."""
