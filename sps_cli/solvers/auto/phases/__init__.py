"""The phases of `auto`, one a file. Each is imported when it starts, and has the interface of phase.py."""
