"""The parts of the augmented Lagrangian method, which phases/lagrangian.py puts together."""
