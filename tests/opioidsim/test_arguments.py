import numpy as np
import pytest

import opioidsim


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": 1.5}, "seed=1.5. Give a whole number."),
        ({"seed": True}, "seed=True. Give a whole number."),
        ({"scale": "1"}, "scale='1'. Give a number."),
        ({"force": "no"}, "force='no'. Give True or False."),
        ({"frailty": ["overdose"]}, "Give a dictionary (each value a number"),
        ({"out": 3}, "out=3. Give text or a path."),
    ],
)
def test_a_wrong_type_is_refused_by_name(arguments, message):
    with pytest.raises(opioidsim.InputError) as refusal:
        opioidsim.run("opym2023", **arguments)
    assert message in str(refusal.value)


def test_numpy_numbers_serve_as_pythons():
    given = opioidsim.run(
        "opym2023", scale=np.float32(0.0078125), seed=np.uint64(2**63 + 1), end=np.int64(2016)
    )
    plain = opioidsim.run("opym2023", scale=0.0078125, seed=2**63 + 1, end=2016)
    assert given.series.equals(plain.series)
