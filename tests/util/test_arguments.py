import numpy as np
import pytest

from mfmodel._util.arguments import check_bool, check_float, check_int


@pytest.mark.parametrize(
    ("check", "value"),
    [
        (check_int, True),
        (check_int, -1),
        (check_float, np.nan),
        (check_float, "1"),
        (check_bool, 1),
    ],
)
def test_an_error_names_the_argument_and_the_value(check, value):
    with pytest.raises((TypeError, ValueError), match=f"^size must be .*; got {value!r}"):
        check(value, "size")
