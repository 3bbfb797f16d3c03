"""What most commands share: a study's design, resolved from the user's choices, its runs and its tables."""
