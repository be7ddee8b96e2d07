"""What the workers do: calls of the public functions, with plain data in and out."""
