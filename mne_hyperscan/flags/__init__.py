"""Find out what a component is made of: brain, or the room."""
