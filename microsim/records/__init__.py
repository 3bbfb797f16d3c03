"""What is kept of individuals: spells, life tables, subgroups and outcomes by person."""
