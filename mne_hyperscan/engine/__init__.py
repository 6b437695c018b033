"""From a method and its data to held-out scores, in the same way for every method."""
