"""Solves up to sixteen problems on the same rows at once, each in a lane of the processor's vectors."""
