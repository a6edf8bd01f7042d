"""`hil hunt`: a search for the case that breaks a controller."""
