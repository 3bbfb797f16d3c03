"""From a user's treatment `spells` to fitted `forms`, and from those to the OPyM models (`corrections`)."""
