"""The binary file that `sps convert` writes, and its reader."""
