"""The measures that requirements name, and the plots and steps that belong to one check."""
