"""Maximum likelihood, and the posterior by Markov chain Monte Carlo. `estimate.py` puts the parts in order."""
