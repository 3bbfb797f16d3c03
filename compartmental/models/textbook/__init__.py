"""Worked examples of cost-effectiveness analysis. Each is a cohort of one person, as its authors have it."""
