"""The rules and the words of warnings. Their texts name options by their flags."""
