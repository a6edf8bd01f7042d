"""The judge of a recording, what it found, and the files that say so."""
