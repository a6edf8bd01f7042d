"""What joins readings to commands in each kind of rig, and makes up for the delay between."""
