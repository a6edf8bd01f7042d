"""Patient and equipment physics. Numbers in, numbers out: no I/O and no clock."""
