"""The compiled engines, and what turns a model into their tables and formulas."""
