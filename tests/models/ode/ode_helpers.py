from contextlib import contextmanager

import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode

from prepcal.models import ModelError


def run(inputs, outputs):
    """A function that runs each op's `perform`, so that nothing but the solver is compiled."""
    return pytensor.function(inputs, outputs, mode=Mode(linker="py", optimizer=None), on_unused_input="ignore")


def finite_differences(function, x, step=1e-5):
    return np.array([(function(x + shift) - function(x - shift)) / (2 * step) for shift in step * np.eye(len(x))])


@contextmanager
def raises_fault(key, **figures):
    """The block raises a ModelError whose code ends in `key`, with these figures and a sentence."""
    with pytest.raises(ModelError) as raised:
        yield
    (notice,) = raised.value.notices
    assert notice.code.partition(".")[2] == key
    assert {name: notice.figures[name] for name in figures} == figures
    assert str(notice)
