"""The showcases: short scripts on the public API, meant to be copied."""
