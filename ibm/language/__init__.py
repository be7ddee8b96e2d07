"""The model language: from a description to a validated `Model`."""
