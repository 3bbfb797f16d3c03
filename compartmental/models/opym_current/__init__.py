"""The Opioid Policy Model, brought up to date for every state. It is ours, and is not published."""
