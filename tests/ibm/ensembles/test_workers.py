import time

import pytest

from ibm.ensembles import Pool


def test_processes_stop_quietly_while_tasks_wait(caplog):
    def stop():
        raise KeyboardInterrupt

    with Pool(2, processes=True) as pool, pytest.raises(KeyboardInterrupt):
        pool._workers = 100  # so that more tasks are handed out than the processes' queue holds
        pool.run(lambda: (time.sleep, 60), print, stop)
    assert not caplog.records
