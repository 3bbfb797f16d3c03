"""Calibration targets from a user's table or a CDC download. Start at `read`."""
