"""The `auto` solver. driver.py runs it, and is the place to start reading."""

from sps_cli.solvers.auto.driver import Auto

__all__ = ["Auto"]
