"""`prepcal app`: the whole job in a browser.

The server (`server`, `guard`, `screens`) only shows what is on disk (`projects`, `stored_runs`, `uploads`), and never
imports PyMC or PyTensor. What needs a model is either a question for a kept worker (`workers`, `answers`), or a job in
a process of its own (`jobs`, `job_process`). The app's own words are in `words.toml`.
"""
