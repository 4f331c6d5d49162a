import pytest

from daq.errors import InputError
from daq.units import size_in_si


@pytest.mark.parametrize(
    ("quantity", "size", "spellings"),
    [
        ("acceleration", 1, ["m/s²", "m/s2", "m/s^2", "m/s**2", "M/S/S", "m s-2", "m·s⁻²", "meters/sec^2"]),
        ("acceleration", 9.80665, ["g", "G", "g's"]),
        ("acceleration", 0.01, ["gal", "Gal", "cm/s2", "CM/SEC/SEC"]),
        ("velocity", 0.0254, ["in/s", "ips", "inches/second"]),
        ("displacement", 1e-3, ["mm", "millimetres"]),
        ("displacement", 1e-6, ["µm", "μm", "um", "microns"]),
        ("force", 1e3, ["kN", "KN"]),
        ("force", 1e-3, ["mN"]),
        ("force", 1e6, ["MN"]),
        ("force", 4.4482216152605, ["lbf", "lb", "lbs"]),
    ],
)
def test_units_as_labs_write_them(quantity, size, spellings):
    assert [size_in_si(text, quantity) for text in spellings] == pytest.approx([size] * len(spellings))


@pytest.mark.parametrize(("text", "cause"), [("mm", "a unit of displacement"), ("mn", "not a known unit")])
def test_a_wrong_unit_is_named_with_the_right_ones(text, cause):
    with pytest.raises(InputError, match=f"'{text}' is {cause}.*Use N, kN"):
        size_in_si(text, "force")


def test_equations_may_use_any_label():
    assert (size_in_si("counts", None), size_in_si("mV", None)) == (1, 1e-3)
