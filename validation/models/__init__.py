"""What is checked of each published model: its audit, and its paper's results."""
