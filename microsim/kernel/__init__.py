"""The compiled persons. Nothing here is public; `microsim.simulate` drives it."""
