"""The gas circuit behind the simulated devices: ventilator, piston, blower, mask and CO2."""
