"""Run under release 0.2.0, it stores that release's `national` study, and a run of it with few draws."""

from pathlib import Path

from prepcal import calibrate
from prepcal.calibrate.inference import prior_draws

prior_draws.PRIOR_DRAWS = 100
calibrate.init("national-zimbabwe", "national/study")
calibrate.fit("national/study", "national/run", method="nuts", chains=2, draws=26, tune=100, rounds=1)
Path("national/run/report.html").unlink()
