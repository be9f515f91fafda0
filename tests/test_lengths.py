import pytest

from precontour.core.errors import InputError
from precontour.gcode_io.lengths import parse_length


@pytest.mark.parametrize(
    "text", ["0.02", ".02", "0.02mm", "20um", "20\u00b5m", "20\u03bcm", " 20 UM ", "2e-2", "2e1um"]
)
def test_spellings_of_one_length(text):
    assert parse_length(text) == 0.02


def test_inches_and_exact_decimals():
    assert parse_length("0.001in") == 0.0254
    assert parse_length("9um") == 0.009


@pytest.mark.parametrize(
    "text", ["", "um", "0", "-1", "nan", "inf", "1e999", "1e-999", "0,02", "2ft", "1_0", "1 2"]
)
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="20um"):
        parse_length(text)
