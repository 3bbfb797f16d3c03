"""Which of a model's assumptions its conclusions lean on: each is relaxed in turn, as a variant."""
