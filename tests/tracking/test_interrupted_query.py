import signal

import pytest
from sqlalchemy import Engine, event

from dote.cli.interrupts import interruptible
from dote.core.storage import Location
from dote.tracking.client import Connection
from dote.tracking.runs import tracked_run


def test_a_signal_waits_for_a_query_whose_lock_would_keep_the_run_from_being_closed(dote):
    connection = Connection(None, dote.workspace, Location.of(dote.workspace / "mlflow"))
    runs, answers = [], []

    def query():
        with interruptible(then_exit=False), tracked_run(connection, "dote", "stopped", {}) as run:
            runs.append(run.id)
            event.listen(Engine, "after_cursor_execute", lambda *_: signal.raise_signal(signal.SIGTERM), once=True)
            with connection.calling() as client:
                answers.append(client.get_run(run.id).info.status)

    with pytest.raises(KeyboardInterrupt):
        query()
    assert (answers, connection.client.get_run(runs[0]).info.status) == (["RUNNING"], "KILLED")
