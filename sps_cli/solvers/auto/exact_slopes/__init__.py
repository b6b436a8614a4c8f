"""Bounds that need some slopes of a cut to be exact, and not only small. `pinning.py` has the argument."""
