import pytest

from rackloc.pipelines.runners.failures import cause, our_error
from rackloc.schemas.errors import InputError


def from_a_worker(error):
    return (
        "java.lang.RuntimeException: Failed to finish remote bundle\n"
        "\tat org.apache.beam.Operator.finishBundle(Operator.java:1)\n"
        "Caused by: java.lang.RuntimeException: Error received from SDK harness for instruction 3: "
        'Traceback (most recent call last):\n  File "a.py", line 1, in process\n    int(text)\nValueError: first\n\n'
        "During handling of the above exception, another exception occurred:\n\n"
        f'Traceback (most recent call last):\n  File "b.py", line 2, in process\n    raise\n{error}\n\n'
        "\tat org.apache.beam.FnApiControlClient.onNext(FnApiControlClient.java:2)\n"
    )


@pytest.mark.parametrize(
    ("trace", "expected"),
    [
        pytest.param(
            from_a_worker("KeyError: 'x' [while running 'A']"), "KeyError: 'x' [while running 'A']", id="a bug"
        ),
        pytest.param(from_a_worker("MemoryError"), "MemoryError", id="no message"),
        pytest.param(from_a_worker("OSError: \x1b[2J"), r"OSError: \x1b[2J", id="terminal controls"),
        pytest.param("A: outer\n\tat x\nCaused by: B: mid\nCaused by: C: disk full\n", "C: disk full", id="Java"),
        pytest.param("A: alone\n\tat x\n", "A: alone", id="Java with no cause"),
    ],
)
def test_the_root_cause_is_found(trace, expected):
    assert cause(trace) == expected
    assert our_error(trace) is None


def test_our_error_keeps_its_kind_and_all_its_lines():
    error = our_error(from_a_worker("rackloc.schemas.errors.InputError: a.csv:3: bad\n  hint [while running 'A/B']"))
    assert (type(error), str(error)) == (InputError, "a.csv:3: bad\n  hint")
