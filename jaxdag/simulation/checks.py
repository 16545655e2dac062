"""The check on probabilities that describe a simulated or planned study."""

from numbers import Real


def check_share(name: str, value: object, *, ends: bool = True) -> None:
    """Refuse anything but a number between 0 and 1; `ends` allows those two as well."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else -1.0
    if not (0 <= number <= 1 if ends else 0 < number < 1):
        raise ValueError(f"{name} must be {'from 0 to 1' if ends else 'above 0 and below 1'}, not {value!r}.")
