"""The parts of dual coordinate ascent, which phases/coordinate.py drives."""
