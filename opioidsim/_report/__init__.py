"""Pages of text, tables and plots, and how they are shown."""
