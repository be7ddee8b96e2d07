"""The deterministic layer, derived from the same models that the engines run."""
