import pytest

from compartmental.calibration.surveys import (
    SURVEY_MULTIPLIERS,
    people_from_survey,
    people_on_buprenorphine,
    survey_multipliers,
)
from compartmental.errors import InputError


def test_the_massachusetts_counts_give_the_published_multipliers():
    assert survey_multipliers(297_914, 54_995) == pytest.approx(dict(SURVEY_MULTIPLIERS), abs=5e-5)
    assert people_from_survey(54_995, "OUD") == pytest.approx(297_914, abs=1)


def test_a_year_of_daily_doses_is_one_person():
    assert people_on_buprenorphine([5.84, 5.856], [2015, 2016]) == pytest.approx([1, 1])
    assert people_on_buprenorphine(5.84, 2015, mg_per_day=8) == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: people_from_survey(1, "oud"), "Did you mean 'OUD'"),
        (lambda: people_from_survey(float("nan"), "IN"), "missing"),
        (lambda: survey_multipliers(1, 0), "greater than zero"),
        (lambda: people_on_buprenorphine(-1, 2015), "negative"),
        (lambda: people_on_buprenorphine(1, 2015.5), "whole calendar year"),
        (lambda: people_on_buprenorphine([1, 2, 3], [2015, 2016]), "a year for each"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
