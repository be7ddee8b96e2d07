"""The compiled inner loops of the deterministic layer."""
