"""Reading a model's formulas, step by step, as the force of each flow. Every engine drives `Dynamics`."""
