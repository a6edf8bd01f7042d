"""What the breathing muscles do. Any effort drives any patient."""
