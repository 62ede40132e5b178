"""Fits every country through `batch`, forecasts surveys that are left out, and sets the results beside UNAIDS'.

Runs are kept in the folder, so the same command resumes. The model's structure and priors were chosen on nine
countries, and the others are scored apart from them.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w
from _beside_official import beside_official
from _held_out import before, forecasts, incidence_surveys, last_survey_by_age, without

from prepcal.calibrate import Run, batch, load_study, open_run
from prepcal.calibrate.studies.generated import generated_studies
from prepcal.calibrate.studies.loading import study_files
from prepcal.calibrate.studies.study import Study
from prepcal.diagnostics.criticism.goodness_of_fit import POOR_FIT

DESIGN = ("Eswatini", "Malawi", "South Africa", "Zimbabwe", "Zambia", "Kenya", "Ghana", "Senegal", "Ethiopia")
# A fit that only forecasts needs no outcomes, and so none of the tables that they rest on.
_FORECASTER = b"""from prepcal.models.national import National

class Forecaster(National):
    indicators = None

    def results(self, draws):
        return ()
"""
_UNNEEDED = ("official.csv", "programmes.csv", "regions.csv", "behaviour.csv")


@dataclass(frozen=True)
class Batches:
    """Where batches are kept, and how they are run. With `fits` off, only the runs that are there are scored."""

    out: Path
    workers: int | None
    scheduler: str | None
    fits: bool

    def run(self, stage: str, studies: Sequence[str]) -> dict[str, Run]:
        """The runs of these studies that finished, by name."""
        folder = self.out / stage
        if studies and self.fits:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "plan.toml").write_text(tomli_w.dumps({"runs": [{"study": list(studies)}]}), encoding="utf-8")
            done = batch(folder / "plan.toml", folder, workers=self.workers, scheduler=self.scheduler, progress=True)
            print(f"{stage}: {done.verdict}", flush=True)
        records = {name: list(folder.glob(f"runs/{name}_*seed-1/job.json")) for name in studies}
        return {name: open_run(found[0].parent) for name, found in records.items() if found}

    def run_held_out(self, stage: str, studies: Mapping[str, Study]) -> dict[str, Run]:
        for name, study in studies.items():
            files = study_files(study) | {"forecaster.py": _FORECASTER}
            files["study.toml"] = files["study.toml"].replace(b'model = "national"', b'model = "forecaster.py"')
            for path in files.keys() - _UNNEEDED:
                file = self.out / stage / name / path
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(files[path])
        return self.run(stage, list(studies))


def gate_table(studies: Mapping[str, Study], runs: Mapping[str, Run]) -> pd.DataFrame:
    rows = []
    for name, study in studies.items():
        row = {"country": study.settings.place, "passed": False, "at_first_attempt": False, "is_rejected": False}
        if run := runs.get(name):
            record = run.record
            row |= {"passed": run.converged, "at_first_attempt": run.converged and len(record.attempts) == 1}
            row |= {"ess_min": record.ess_min, "seconds": round(sum(record.seconds.values()))}
            row |= {"is_rejected": (record.fit_p_value or 0) < POOR_FIT, "fit_p_value": record.fit_p_value}
            row |= {"if_official_is_right": record.official and record.official.how}
        rows.append(row)
    return pd.DataFrame(rows)


def band_table(studies: Mapping[str, Study], batches: Batches) -> pd.DataFrame:
    bands = {name: rows for name, study in studies.items() if (rows := last_survey_by_age(study))}
    runs = batches.run_held_out("earlier", {name: before(studies[name], rows[0]) for name, rows in bands.items()})
    return _joined(studies, {name: forecasts(runs[name], bands[name]) if name in runs else None for name in bands})


def incidence_table(studies: Mapping[str, Study], whole: Mapping[str, Run], batches: Batches) -> pd.DataFrame:
    surveys = {name: rows for name, study in studies.items() if (rows := incidence_surveys(study))}
    trusted = {name: run for name, run in whole.items() if run.converged}
    found = {name: forecasts(trusted[name], rows) if name in trusted else None for name, rows in surveys.items()}
    refits = {name: without(studies[name], surveys[name]) for name, table in found.items() if table is None}
    found |= {name: forecasts(run, surveys[name]) for name, run in batches.run_held_out("no-incidence", refits).items()}
    return _joined(studies, found)


def _joined(studies: Mapping[str, Study], tables: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame:
    if missing := [name for name, table in tables.items() if table is None]:
        print(f"NOT SCORED, since their fits did not finish: {', '.join(missing)}")
    scored = [table.assign(country=studies[name].settings.place) for name, table in tables.items() if table is not None]
    return pd.concat(scored, ignore_index=True) if scored else pd.DataFrame({"country": []})


def aims(gate: pd.DataFrame, bands: pd.DataFrame, incidence: pd.DataFrame) -> dict[tuple[str, str], str]:
    """Each figure for one set of countries, by its name and its aim for all 38."""
    found = {
        ("Fits that pass the gate", "36 of 38"): _count(gate["passed"]),
        ("At the first attempt", "32 of 38"): _count(gate["at_first_attempt"]),
        (f"Whose targets reject the model, at p < {POOR_FIT}", ""): _count(gate["is_rejected"]),
    }
    if len(bands):
        countries = bands.groupby("country").agg({"crps": "mean", "plain_crps": "mean", "trusted": "all"})
        crps, plain = 100 * countries["crps"], 100 * countries["plain_crps"]
        found |= {
            ("Bands inside their 95% forecast", "90%"): _share(bands["inside"]),
            ("Countries with a better CRPS than the plain forecast", "22 of 27"): _count(crps < plain),
            ("Mean CRPS, and the plain forecast's, in points", ""): f"{crps.mean():.2f}, {plain.mean():.2f}",
            ("Those fits that pass the gate", ""): _count(countries["trusted"]),
        }
    if len(incidence):
        published = incidence[~incidence["note"].str.contains("interval assumed", case=False)]
        ratio = (incidence["modelled"] / incidence["estimate"]).median()
        countries = incidence.groupby("country")[["trusted", "refitted"]].all()
        found |= {
            ("Incidences inside their 95% forecast", "85%"): _share(incidence["inside"]),
            ("Of those with a published interval", ""): _count(published["inside"]),
            ("Median ratio of our incidence to the survey's", "0.75 to 1.33"): f"{ratio:.2f}",
            ("Countries fitted again, and not reweighted", ""): _count(countries["refitted"]),
            ("Those forecasts whose fit passes the gate", ""): _count(countries["trusted"]),
        }
    return found


def _count(verdicts: pd.Series) -> str:
    return f"{verdicts.sum()} of {len(verdicts)}"


def _share(verdicts: pd.Series) -> str:
    return f"{verdicts.mean():.1%} ({_count(verdicts)})"


def print_aims(*tables: pd.DataFrame) -> None:
    sets = {
        "Design countries": [table[table["country"].isin(DESIGN)] for table in tables],
        "The others": [table[~table["country"].isin(DESIGN)] for table in tables],
        "All": tables,
    }
    figures = pd.DataFrame({name: pd.Series(aims(*parts)) for name, parts in sets.items()})
    print(figures.reindex(list(aims(*tables))).rename_axis(["", "Aim"]).fillna("").to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("countries", nargs="*", help="Studies' names. By default, every country's.")
    parser.add_argument("--out", type=Path, default=Path("runs/countries"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    parser.add_argument("--no-fits", action="store_true", help="Score the runs that the folder holds already.")
    given = parser.parse_args()
    batches = Batches(given.out, given.workers, given.scheduler, fits=not given.no_fits)
    names = given.countries or [name for name, study in generated_studies().items() if study.model == "national"]
    studies = {study.name: study for study in map(load_study, names)}

    whole = batches.run("default", list(studies))
    tables = {
        "gate": gate_table(studies, whole),
        "bands": band_table(studies, batches),
        "incidence": incidence_table(studies, whole, batches),
    }
    for name, table in tables.items():
        table.to_csv(given.out / f"{name}.csv", index=False)
    print_aims(*tables.values())
    beside_official([(studies[name], run) for name, run in whole.items()], given.out)


if __name__ == "__main__":
    main()
