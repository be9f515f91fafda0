"""Single numbers as G-code wants them: no exponent, and no more digits than they have."""


def decimal(value: float, point: bool = False, decimals: int = 9) -> str:
    """With `point`, a whole number keeps its decimal point."""
    text = f"{round(value, decimals) + 0.0:.{decimals}f}".rstrip("0")
    return text if point else text.rstrip(".")
