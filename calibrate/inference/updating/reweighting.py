from ..updating import RefitNeeded, carry_over, stored_values  # noqa: F401  # FORWARD
