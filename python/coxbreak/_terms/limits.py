"""The largest models and requests accepted. Anything larger is refused before it is built."""

from coxbreak._errors import DataError

# A Newton step costs the square of the columns, and a scan the cube of the varying ones times the
# segments. Beyond these sizes a fit takes hours, and a mistake in a formula is the likelier cause.
MAX_COLUMNS = 500
MAX_VARYING = 50
MAX_CHANGEPOINTS = 20
# A contrast's interval takes about 0.2 ms at each time, and no plot shows more.
MAX_CONTRAST_TIMES = 100_000
# Subjects × event times, for restricted means. So many take most of an hour.
MAX_CURVE_STEPS = 10**11


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(f"The model has {count:,} {what}, and the limit is {limit}; use fewer.")


def check_width(widths: list[tuple[str, int]], limit: int, what: str) -> None:
    """Refuse terms, given as (name, number of model columns), that together exceed `limit`."""
    total = sum(width for _, width in widths)
    if total > limit:
        name, width = max(widths, key=lambda term: term[1])
        raise DataError(
            f"The model has {total:,} {what}, {width:,} of them from {name!r}, and the limit is "
            f"{limit}; use fewer terms or merge levels."
        )
