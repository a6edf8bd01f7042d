"""What people run: the commands, the console's side of the loop, and the doctor."""
