"""Many groups at once: studies, cohorts of pairs, and pseudo-pairs."""
