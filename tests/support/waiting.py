import time


def wait_for(condition, describe=None, seconds=90):
    """Returns the first true value of `condition()`. The deadline is for failures, not a measure of speed."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting: {describe() if describe else condition}"
        time.sleep(0.01)
    return value
