"""Init and Unsafe."""

import pytest

from falsbench.errors import InputError


@pytest.mark.parametrize(
    ("init", "modes"), [("x == 1", ["b"]), ("1<=x<=9", [None]), ("x==1 & loc()==a", ["a"])]
)
def test_a_new_init_keeps_the_location_if_it_fits(sx, init, modes):
    body = sx.location("a", "x' == 1"), sx.location("b", "x' == 1", "x <= 5")
    model = sx.single("x", *body, initially="x == 0 & loc() == b", init=init)
    assert [region.mode for region in model.init] == modes


@pytest.mark.parametrize("initially", ["x == 1 & x == 2", "x == -1", "x < 0", "1 < x <= 1", "false"])
def test_an_empty_init_is_refused(sx, initially):
    with pytest.raises(InputError, match=r"m\.cfg, line 1: initially: Init is empty"):
        sx.single("x", sx.location("a", "x' == 1", "x >= 0"), initially=initially)
