"""Fitting a model to observations, and an ensemble that says how well they pin it down.

`plan` is what a model declares, `problem` settles what is fitted to what, `objective` computes the
misfit, `search` and `noise` are the methods, and `ensemble.calibrate` runs them. `periods` reads a run over
a target's period, `overlap` weighs targets that share time, and `prior` draws what they cannot identify.
"""
