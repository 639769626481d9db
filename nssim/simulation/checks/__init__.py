"""What is refused, or pointed out to the user, before a run starts."""
