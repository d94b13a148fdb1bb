from contextlib import ExitStack

import pytest

from support.plain_user import Lab


@pytest.fixture
def make_lab():
    with ExitStack() as labs:
        yield lambda *arguments, **options: labs.enter_context(Lab(*arguments, **options))


@pytest.fixture
def lab(make_lab):
    return make_lab()
