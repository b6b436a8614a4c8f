"""The linear algebra of Newton steps. protocols.py says how its parts fit together."""
