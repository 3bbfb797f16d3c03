"""Users' files (models, scenarios, parameters, populations and targets), and result folders."""
