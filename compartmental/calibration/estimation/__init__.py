"""Maximum likelihood, and the posterior by Markov chain Monte Carlo. Start at `estimate.py`."""
