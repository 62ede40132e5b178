"""Run under a release, in a folder that holds `study` and the data files, it stores that release's `stored` runs."""

from prepcal import calibrate

calibrate.fit("study", "stored/nuts", data=["published.csv"], draws=500)
calibrate.lhs("study", "stored/lhs", samples=6000)
calibrate.update("stored/nuts", "stored/updated", data="new-survey.csv")
if hasattr(calibrate, "scenario"):
    # The first release's study has no vector, so these two are of format 1.
    calibrate.fit("../587d67a/study", "stored/importance", method="importance", draws=250)
    calibrate.scenario("stored/importance", "stored/scenario", set={"adults": 200_000})
