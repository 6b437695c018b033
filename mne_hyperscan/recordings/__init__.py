"""From MNE objects to paired, scaled, rank-reduced arrays, and back."""
