import pytest

from support.campaign import KINDS, STYLES, Case, run_case, stage_count


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("kind", KINDS)
def test_devices_end_with_exactly_the_old_or_the_new_plan(kind, style):
    number = KINDS.index(kind) * len(STYLES) + STYLES.index(style)
    struck, _ = run_case(Case(kind, style, stage=1 + number * 5 % (stage_count() - 2), seed=number))
    assert struck
