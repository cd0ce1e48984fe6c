import pytest

import hidx
from hidx.products import adoption


def test_a_product_is_checked_once_and_again_after_any_edit(monkeypatch):
    counts, checked, conform = hidx.spectrum("sensei-2020", name="once"), [], adoption.conform
    monkeypatch.setattr(adoption, "conform", lambda p: checked.append(1) or conform(p))
    assert adoption.adopt(counts).identical(adoption.adopt(counts)) and len(checked) == 1
    counts["exposure"].attrs["units"] = "g year"
    converted = adoption.adopt(counts)["exposure"].values
    assert converted == pytest.approx(counts["exposure"].values / 1e3)
    counts["exposure"].attrs["units"] = "kg year"
    counts["counts"].values[0, 0] = -1
    with pytest.raises(hidx.HidxError, match="negative"):
        adoption.adopt(counts)
