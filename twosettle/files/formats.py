"""Every stored file carries the number of its format."""

from twosettle.errors import InputError


def require_readable(source: object, format_number: int, newest: int) -> None:
    if format_number > newest:
        raise InputError(
            f"{source} has format {format_number}, and this twosettle reads up to format {newest}. "
            "Upgrade twosettle."
        )
