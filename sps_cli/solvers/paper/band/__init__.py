"""The kink band: our second phase of the SPS loop. `steps.py` states the method."""
