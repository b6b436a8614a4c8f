"""Data and settings to optimisation problems, and their solutions back to a model."""
