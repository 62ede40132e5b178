"""The questions that a worker answers. The server imports these modules, so whatever is heavy waits for the call."""
