from decimal import Decimal

import numpy as np
import pytest

from precontour.gcode_io.digits import fixed, join


def printed(values, *options):
    return join([fixed(np.array(values), *options), b"\n"]).decode().splitlines()


@pytest.mark.parametrize("decimals", range(12))
def test_agrees_with_pythons_formatting(decimals):
    random = np.random.default_rng(decimals)
    values = random.normal(size=2000) * 10.0 ** random.integers(-12, 16, 2000)
    expected = [f"{value:z#.{decimals}f}" for value in values]
    assert printed(values, decimals) == [text.removesuffix(".") for text in expected]
    assert printed(values, decimals, True) == [text.rstrip("0") for text in expected]


def test_rounding_carries_and_zero_has_no_sign():
    values = [9999.9996, -0.9996, -0.0004, -0.0, 10000.001, 1e-30]
    assert printed(values, 3) == ["10000.000", "-1.000", "0.000", "0.000", "10000.001", "0.000"]


def test_large_values_keep_their_decimals():
    assert Decimal(printed([2.0**40 + 2.0**-10], 10)[0]) == Decimal(2.0**40 + 2.0**-10)


def test_join_repeats_constants_and_takes_no_rows():
    assert join([b"N", fixed(np.array([1, 20]), 0), b";"]) == b"N1;N20;"
    assert join([b"X", fixed(np.empty(0), 4, True), b"\n"]) == b""


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e19])
def test_what_cannot_be_printed_is_never_printed(value):
    with pytest.raises(ValueError, match="cannot print"):
        fixed(np.array([1.0, value]), 3)
