"""Why a run differs from the theory. A cause is named only for the gaps that its measured effect accounts for."""
