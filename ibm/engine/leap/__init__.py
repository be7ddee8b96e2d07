"""The leap engine: many events per step, on counts of phenotypes."""
