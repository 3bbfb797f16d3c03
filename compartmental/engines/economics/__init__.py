"""What a run is valued with, and the choice between strategies."""
