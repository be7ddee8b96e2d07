"""Communities that never repeat themselves: long-run averages under random weather, chaos and quasi-periodicity."""
