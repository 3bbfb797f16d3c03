"""Fitting a model to observations, with an ensemble of fits that shows how well they identify it.

A model declares its `plan`, `problem.pose` adds the user's choices, and `ensemble.calibrate` fits it.
`estimation` fits the same problem by a likelihood.
"""
