"""What a check or a scenario found, and the files that say so."""
