"""A model's step, recorded once as plain arithmetic and replayed by one compiled loop.

`symbols` records what formulas do, `step` writes an engine's step in those symbols, and `machine`
replays the record for many parameter sets at a time. `compartmental.engines.batch` is the way in.
`ahead` reads all of one run's steps at once, and `feedback` compiles a step whose head counts are given.
"""
