"""Reads and checks a model, its priors and its targets.

`loading` is the way in, and gives a `Study`. The other modules are named for the part of a study that they read:

- `settings`: `study.toml`. `generated` and `from_spectrum` write the files of a new study.
- `user_model` and `model_*`: the model, with its code, tables and defaults. `simulating` runs one that has no graph.
- `series_*` and `headcounts`: the files in `series/`.
- `parameter_*`, `correlation_table` and `study_parameters`: the priors.
- `target` and `target_*`: one table of targets. `added_data`, `spectrum_data` and `double_counting` join several.
- `official`: another model's estimates.
"""
