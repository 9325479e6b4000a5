"""The clients. `session` and `attempts` decide; `blocking` and `awaiting` only send and wait."""
