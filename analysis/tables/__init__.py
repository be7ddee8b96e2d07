"""Results as tidy tables: a row for each observation, and a column for each variable."""
