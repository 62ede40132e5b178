"""Synthetic runs, whose posterior is known in closed form, built without fitting anything.

The made-up model has three parameters. `level` has a normal prior, and every target measures it with normal error.
`share` and `idle` have uniform priors, and no target sees them. The headline outcome is `level + share`.
"""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from prepcal.calibrate.runtime.own_files import hashes_of
from prepcal.diagnostics.stored.stored_run import StoredRun
from prepcal.diagnostics.stored.summary import median_and_interval, outcomes_table
from prepcal.diagnostics.text.files import as_csv

PRIOR_MEAN, PRIOR_SD, SURVEY_SD = 10.0, 1.0, 0.5
SURVEYS = (10.2, 10.6, 9.9, 11.2, 10.4)
LIKELIHOOD_GROUPS = ("observed_data", "log_likelihood", "posterior_predictive", "prior_predictive")


def exact_posterior(surveys, survey_sd=SURVEY_SD):
    precision = PRIOR_SD**-2 + len(surveys) / survey_sd**2
    return stats.norm((PRIOR_MEAN / PRIOR_SD**2 + sum(surveys) / survey_sd**2) / precision, precision**-0.5)


def by_draw(arrays, **dims):
    chains, draws = next(iter(arrays.values())).shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), **dims}
    return xr.Dataset({name: (list(coords), values) for name, values in arrays.items()}, coords)


def result(name, values, dims, *, label="A result", unit="cases", order=0, headline=None, **attrs):
    node = by_draw({name: np.asarray(values, dtype=float)}, **dims).assign_attrs(order=order)
    node[name].attrs.update(label=label, unit=unit, **attrs)
    if headline is not None:
        node = node.assign_coords(headline=(list(dims), np.broadcast_to(np.int8(headline), values.shape[2:])))
    return node


def synthetic_record(shape=(4, 250), *, surveys=SURVEYS, survey_sd=SURVEY_SD, text="", stuck=False, seed=1):
    """`text` is added to every name, label, unit, source and note that a user writes."""
    rng = np.random.default_rng(seed)

    def parameters(level, size):
        return {"level": level.ppf(rng.random(size)), "share": rng.random(size), f"idle{text}": rng.random(size)}

    posterior = parameters(exact_posterior(surveys, survey_sd), shape)
    if stuck:
        posterior = {name: np.full(shape, draws.flat[0]) for name, draws in posterior.items()}
    prior = parameters(exact_posterior([]), (1, 2000))
    level, share = posterior["level"], posterior["share"]
    days, groups = np.arange(len(surveys)), [f"town{text}", "village"]
    labels = [f"cases {groups[0]} {day}" for day in days]
    fitted, prior_fitted = (each["level"][..., None] + 0 * days for each in (posterior, prior))
    log_prior = np.stack([exact_posterior([]).logpdf(level), 0 * share, 0 * share], axis=-1)
    described = {"label": f"Cases averted{text}", "unit": f"cases{text}"}
    options = {"option": groups}
    decision = result("clinics", np.stack([share, 0 * share + 0.4], -1), options, **described)
    decision["cost"] = xr.full_like(decision["clinics"], 100).assign_attrs(unit=f"USD{text}")
    decision["capacity"] = xr.full_like(decision["clinics"], 50)
    surface = xr.DataArray(
        np.arange(12.0).reshape(1, 3, 4),
        {"place": groups[:1], f"y{text}": np.arange(3), "x": np.arange(4)},
        attrs=described | {"threshold": 5.0},
    )
    course = level[..., None, None] + np.zeros((2, len(days) + 1))
    nodes = {
        "posterior": by_draw(posterior),
        "prior": by_draw(prior),
        "log_prior": by_draw({"log_prior": log_prior}, parameter=list(posterior)),
        "fitted": by_draw({"value": fitted}, target=labels),
        "prior_fitted": by_draw({"value": prior_fitted}, target=labels),
        "observed_data": xr.Dataset({"estimate": ("target", list(surveys))}, {"target": labels}),
        "log_likelihood": by_draw({"estimate": stats.norm.logpdf(surveys, fitted, survey_sd)}, target=labels),
        "posterior_predictive": by_draw({"estimate": rng.normal(fitted, survey_sd)}, target=labels),
        "prior_predictive": by_draw({"estimate": rng.normal(prior_fitted, survey_sd)}, target=labels),
        "outcomes/averted": result("averted", level + share, {}, headline=True, chance=0, **described),
        "outcomes/ends": result("ends", share > 0.75, {}, label="It ends", order=1, headline=True, chance=1),
        "outcomes/peak": result(
            "peak",
            np.stack([np.where(share < 0.5, level, np.nan), np.nan * level], -1),
            {"group": groups},
            order=2,
            headline=True,
            chance=0,
        ),
        "trajectories/cases": result("cases", course, {"group": groups, "day": np.arange(len(days) + 1)}, **described),
        "curves/doses": result("doses", course[..., :2], {"group": groups, f"dose{text}": groups}, **described),
        "heatmaps/surface": xr.Dataset({"surface": surface}, attrs={"order": 0}),
        "decisions/clinics": decision,
    }
    draws = xr.DataTree.from_dict(nodes)
    written = {"source": f"Synthetic{text}", "note": text}

    def summary(values, prefix=""):
        return {
            prefix + end: row for end, row in zip(("median", "low", "high"), median_and_interval(values), strict=True)
        }

    parameter_table = pd.DataFrame(
        {"name": list(posterior), **summary(np.stack(list(posterior.values()), -1))}
        | {"prior_low": [8.04, 0, 0], "prior_high": [11.96, 1, 1], "prior_estimate": np.nan}
        | {"rhat": np.nan if stuck else 1.001, "ess_bulk": float(level.size), "ess_tail": float(level.size)}
        | {"distribution": ["normal", "uniform", "uniform"], "unit": text, "description": text, **written}
    )
    targets = pd.DataFrame(
        {"measure": "cases", "group": groups[0], "year": days.astype(str), "estimate": surveys}
        | {"low": np.array(surveys) - 1.96 * survey_sd, "high": np.array(surveys) + 1.96 * survey_sd, "level": 0.95}
        | {"weight": 1.0, "unit": "number", "likelihood": "interval", "place": text, **written}
        | summary(fitted, "fit_")
        | summary(prior_fitted, "prior_")
        | {"reachable": True, "target": labels, "start": days, "end": days}
    )
    info = {
        "format_version": 1,
        "study": "synthetic",
        "title": f"A synthetic outbreak{text}",
        "model": "synthetic",
        "question": f"How many cases are averted?{text}",
        "labels": {"village": "The village"},
        "time_unit": "day",
        "method": "nuts",
        "likelihood": "interval",
        "converged": True,
        "failures": [],
        "ess_min": level.size,
        "rhat_max": 1.001,
        "divergences": 0,
        "sampler": {"chains": shape[0], "draws": shape[1], "tune": 500, "target_accept": 0.9},
        "caveats": [f"The data are synthetic.{text}"],
        "notes": [],
        "seed": seed,
        "seconds": {},
        "command": "prepcal fit RUN/inputs --seed 1 --out NEW_RUN",
        "versions": {"prepcal": "9.9"},
        "input_hashes": {"targets.csv": "ab" * 32},
    }
    return StoredRun(draws, parameter_table, targets, outcomes_table(draws), info)


def with_info(record, **info):
    return replace(record, info=record.info | info)


def failed(record):
    return with_info(record, converged=False, failures=["The chains disagree."], ess_min=None, rhat_max=None)


def as_lhs(record):
    kept = record.draws["posterior"].sizes["draw"]
    changed = replace(
        record,
        draws=record.draws.drop_nodes(list(LIKELIHOOD_GROUPS)),
        targets=record.targets.assign(likelihood="window", acceptance=0.125),
    )
    return with_info(changed, method="lhs", likelihood="window", rhat_max=None, samples=50_000, accepted=kept)


def updated(record, text=""):
    target = {"target": f"cases town 9{text}", "unit": "proportion", "estimate": 0.6, "low": 0.5, "high": 0.7}
    expected = {"predicted_median": 0.31, "predicted_low": 0.2, "predicted_high": None, "tail_probability": 0.0001}
    change = {"kind": "outcome", "name": "averted", "label": f"Cases averted{text}", "cell": "", "unit": "cases"}
    update = {
        "method": "refitted",
        "reason": f"The weights were too uneven.{text}",
        "new_targets": [target | expected | {"verdict": "in conflict"}],
        "conflicts": [f"The new survey conflicts with the old.{text}"],
        "changes": [
            change | {"headline": True, "before": [7.77, 6, 9], "after": [8.88, 8, 10], "shift": 0.37},
            change | {"headline": False, "before": [None] * 3, "after": [1, None, None], "shift": None},
            change | {"kind": "target", "headline": False, "before": [1, 0, 2], "after": [1, 0, 2], "shift": 0},
        ],
    }
    parent = {"path": "runs/old", "study": "synthetic", "method": "nuts", "hash": "cd" * 32}
    return with_info(record, update=update, parent=parent)


def saved(record, folder):
    folder.mkdir(exist_ok=True)
    record.draws.to_netcdf(folder / "posterior.nc", engine="h5netcdf")
    for name in ("parameters", "targets", "outcomes"):
        (folder / f"{name}.csv").write_bytes(as_csv(getattr(record, name), trusted=record.converged))
    files = ("posterior.nc", "parameters.csv", "targets.csv", "outcomes.csv")
    hashes = hashes_of({name: (folder / name).read_bytes() for name in files})
    (folder / "run.json").write_text(json.dumps(record.info | {"file_hashes": hashes}))
    return folder


class Page(HTMLParser):
    """A page's `tags`, each with its attributes, and its visible `text`."""

    def __init__(self, html):
        super().__init__()
        self.tags, self._pieces = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._pieces.append(data)


def code_names(text, run):
    """The words with an underscore, but for what the targets' sources say."""
    allowed = " ".join([*run.targets["source"], *run.targets["note"]])
    return set(re.findall(r"\w+_\w+|\b(?:fsw|agyw|msm)\b", text)) - set(re.findall(r"\w+", allowed))
