"""The record of a run: `run.json`, typed. docs/reference/runs.md describes the keys that users need.

The file holds a sentence wherever the record holds a notice, so that it can be read by eye and by older releases. The
notices themselves are under its key `notices`.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
)

from ...core.notices import Notice, Severity, as_notice, as_stored, failure, from_stored
from ..text.files import plain
from .allocation import Allocation

# Releases up to 0.2.0 stored sentences alone. A scenario must still know this failure, which it judges anew.
_OUTCOMES_FAILURE_OF_OLD = "The solver is not accurate enough for the outcomes"


def _read_notice(severity: Severity, given: Any, validation: ValidationInfo) -> Notice:
    if isinstance(given, Notice):
        return given
    if not isinstance(given, str):
        raise ValueError("a sentence is expected")
    if stored := (validation.context or {}).get(given):
        return from_stored(stored)
    if given.startswith(_OUTCOMES_FAILURE_OF_OLD):
        return failure("run.outcomes_inaccurate_of_old", text=given)
    return as_notice(given, severity)


def _write_notice(notice: Notice, serialization: SerializationInfo) -> str:
    stored = as_stored(notice)
    if serialization.context is not None:
        serialization.context[stored["text"]] = stored
    return stored["text"]


type Failure = Annotated[Notice, PlainValidator(partial(_read_notice, "failure")), PlainSerializer(_write_notice)]
type Caution = Annotated[Notice, PlainValidator(partial(_read_notice, "warning")), PlainSerializer(_write_notice)]
type Note = Annotated[Notice, PlainValidator(partial(_read_notice, "note")), PlainSerializer(_write_notice)]
type Summary = list[float | None]
"""A median, and the ends of its 95% interval. What is undefined is None."""


class _Part(BaseModel):
    # Keys that a later release adds within one format are kept.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True, protected_namespaces=())


class SamplerSettings(_Part):
    """The settings of NUTS' last attempt, and in `rounds` how many attempts were made."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    rounds: int | None = None


class Search(_Part):
    """The search for modes: its prior draws, its optimisations (`climbs`) and its runs of the model."""

    draws: int
    climbs: int
    evaluations: int


class Mode(_Part):
    """A mode: its share of the draws if known, its log density `below` the best, and what tells it apart."""

    weight: float | None
    below: float | None = None
    parameters: dict[str, float | None] = {}


class Attempt(_Part):
    """One try at sampling."""

    method: str
    summary: Note
    failures: list[Failure]


class Smc(_Part):
    """How many independent populations (`clouds`) SMC ran, of how many particles, through at most how many stages."""

    clouds: int
    particles: int
    stages: int


class ResidualPattern(_Part):
    """Residuals that lie to one side (`level`), or run with time. A blank measure or group means all of them."""

    measure: str
    group: str
    shape: Literal["level", "trend", "bend"]
    sign: int
    targets: int
    p_value: float


class PriorConflict(_Part):
    """A parameter that these targets pull to one side of its prior."""

    parameter: str
    side: Literal["high", "low"]
    p_value: float
    targets: list[str]


class Criticism(_Part):
    """The test of the fit as a whole."""

    chi_square: float
    degrees_of_freedom: float
    patterns: list[ResidualPattern]
    prior_conflicts: list[PriorConflict]


class RefitOutcome(_Part):
    """A headline outcome, from a fit without one target."""

    outcome: str
    cell: dict[str, Any]
    value: Summary


class Refit(_Part):
    """A fit without one target. `value` is what it predicts for that target."""

    target: str
    converged: bool
    failures: list[Failure] = []
    outcomes: list[RefitOutcome] = []
    ess_min: float | None = None
    value: Summary = []
    tail_probability: float | None = None
    elpd: float | None = None


class SimulatorRuns(_Part):
    """How a simulator's runs went."""

    command: list[str] | None = None
    random: bool
    time_limit: float | None = None
    runs: int
    calls: int = 0
    crashed: int = 0
    timed_out: int = 0
    not_finite: int = 0
    seconds_per_run: float | None = None
    crashes: list[Any] = []


class DataFile(_Part):
    """A file of added data, and the selection that read it."""

    file: str
    flags: dict[str, Any] = {}


class Parent(_Part):
    """The run that an update or a scenario came from. `hash` is that of its draws."""

    path: str
    study: str = ""
    method: str = ""
    converged: bool = True
    hash: str = ""

    @property
    def name(self) -> str:
        """Its folder's name. A page's reader has no use for the whole path, which may be of another system."""
        return PureWindowsPath(self.path).name or self.path


class NewTarget(_Part):
    """A new figure, beside what the earlier run predicted for it. Older releases stored no measure, group or year."""

    target: str
    unit: str
    estimate: float | None
    low: float | None
    high: float | None
    predicted_median: float | None
    predicted_low: float | None
    predicted_high: float | None
    tail_probability: float | None
    verdict: Literal["expected", "surprising", "in conflict", "not fitted", "not foreseen"]
    measure: str = ""
    group: str = ""
    year: str = ""


class Change(_Part):
    """A quantity before and after. `shift` is its median's move, as a share of the old interval's width.

    A scenario shares its parent's draws, and so also has the `difference` within each draw.
    """

    kind: str
    name: str
    cell: str
    label: str
    unit: str
    headline: bool
    before: Summary
    after: Summary
    shift: float | None = None
    difference: Summary = []
    differs: bool = True
    is_new: bool = False


class Update(_Part):
    """How an update reached its posterior, and what the new data changed."""

    method: str
    reason: Note | None = None
    new_targets: list[NewTarget] = []
    conflicts: list[Caution] = []
    changes: list[Change] = []


class ChangedInput(_Part):
    """An input that a scenario changed, with what it was and is, as they are shown."""

    kind: Literal["option", "parameter", "table"]
    name: str
    before: Note
    after: Note


class Scenario(_Part):
    """What a scenario changed. `corrected` names the parent's results that today's code works out otherwise."""

    inputs: list[ChangedInput] = []
    corrected: list[str] = []
    advice_before: list[Note] = []
    changes: list[Change] = []


class Official(_Part):
    """Whose the official estimates are. `how` and `ess` tell of any draws that suppose them right."""

    source: str
    is_fitted: bool
    how: Literal["reweighted", "sampled", "unsettled"] | None = None
    ess: float | None = None


class RunRecord(_Part):
    """What was run, how, and whether its draws can be trusted. What does not apply to a run is None or empty."""

    format_version: int

    # What was run.
    study: str
    title: str
    place: str = ""
    model: str
    model_class: str = ""
    question: str | None = ""
    labels: dict[Any, Any] = {}
    options: dict[str, Any] = {}
    sources: dict[str, str] = {}
    time_unit: str = "year"
    time_origin: str | None = None
    prior_parents: dict[str, list[str]] = {}
    prior_correlations: list[tuple[str, str, float]] = []
    likelihood: str
    data_files: list[DataFile] = []

    # The gate's verdict.
    converged: bool
    failures: list[Failure]
    ess_min: float | None
    rhat_max: float | None = None
    divergences: int | None = None
    pareto_k: float | None = None

    # How it was sampled.
    method: str
    method_asked: str | None = None
    method_reason: Note | None = None
    evaluations: int = 0  # Gradients or runs of the model, in all attempts.
    gradients: int | None = None  # Those of NUTS alone.
    sampler: SamplerSettings | None = None
    smc: Smc | None = None
    samples: int | None = None
    accepted: int | None = None
    share_kept: float | None = None  # Of the draws, those inside every window.
    windows_applied: bool = False  # If next to none lay inside, the posterior holds the uncut chains.
    search: Search | None = None
    modes: list[Mode] = []
    attempts: list[Attempt] = []
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    simulator: SimulatorRuns | None = None
    routes: dict[str, str] = {}  # How the targets and the gradient were compiled.

    # The solver.
    unsolved: int = 0
    unsolved_prior_draws: int = 0
    solver_step: float | None = None
    solver_error: float | None = None  # As a share of a target's width.
    solver_step_outcomes: float | None = None
    solver_error_outcomes: float | None = None

    # What a reader should know.
    fit_p_value: float | None = None
    criticism: Criticism | None = None
    refits: list[Refit] = []
    official: Official | None = None
    caveats: list[Note] = []
    notes: list[Note] = []
    update: Update | None = None
    scenario: Scenario | None = None
    allocation: Allocation | None = None

    # Provenance.
    seed: int
    command: str = ""
    parent: Parent | None = None
    versions: dict[str, str] = {}
    code: str | None = None  # A digest of prepcal's source.
    seconds: dict[str, float]  # By phase, with all compiling under `compile`.
    input_hashes: dict[str, str] = {}
    file_hashes: dict[str, str] = {}

    @classmethod
    def from_json(cls, info: Mapping[str, Any]) -> Self:
        """From the contents of `run.json`. Raises ValueError if they are not a run's."""
        notices = {stored["text"]: stored for stored in info.get("notices", [])}
        return cls.model_validate({key: info[key] for key in info if key != "notices"}, context=notices)

    def to_json(self) -> dict[str, Any]:
        """The contents of `run.json`: only the keys that were given, with None for what is undefined."""
        notices: dict[str, Any] = {}
        info = self.model_dump(exclude_unset=True, context=notices)
        return plain(info | {"notices": list(notices.values())})

    def changed(self, *, without: tuple[str, ...] = (), **changes: Any) -> Self:
        """A copy with these changes, which are checked, and with the keys of `without` left out."""
        kept = {key: getattr(self, key) for key in self.model_fields_set if key not in without}
        return self.model_validate(kept | changes)

    @property
    def is_weighted(self) -> bool:
        """Whether the draws were resampled from weights or particles, so that `ess_min` limits what they are worth."""
        return "pareto_k" in self.model_fields_set or self.method == "smc"
