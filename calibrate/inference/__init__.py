"""The methods of calibration, and what they share. `sampling` runs a fit, and `methods` lists the samplers."""
