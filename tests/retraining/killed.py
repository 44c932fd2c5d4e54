"""`killed.py TEMPLATE FOLDER WORD...`: run a command again and again, each time killed at a later stage.

A stage ends with a write: of a file, or to the registry. Run N works in FOLDER/N, a copy of the workspace TEMPLATE.
The runs are forked, so that the libraries are imported only once.
"""

import os
import shutil
import signal
import sys
from importlib import import_module
from itertools import count
from pathlib import Path

from dote.cli.main import main
from dote.core.storage import Location
from dote.tracking.client import prepare_environment
from dote.tracking.registry import Registry

WRITES = [(Registry, name) for name in ("upload", "register", "set_alias", "set_tag")] + [(Location, "write")]


def die_after(stage):
    counter = count()

    def fatal(real):
        def write(owner, *arguments):
            result = real(owner, *arguments)
            is_stage = isinstance(owner, Registry) or owner.parts[-1] in ("state.safetensors", "policy.json")
            if is_stage and next(counter) == stage:
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return write

    for cls, name in WRITES:
        setattr(cls, name, fatal(getattr(cls, name)))


if __name__ == "__main__":
    template, folder, *words = sys.argv[1:]
    prepare_environment()
    for module in (
        "dote.workflows.retrain",
        "dote.cli.compose",
        "mlflow.pyfunc",
        "mlflow.store.tracking.sqlalchemy_store",
    ):
        import_module(module)
    import_module("torch._dynamo")
    for stage in count():
        workspace = Path(folder, str(stage))
        shutil.copytree(template, workspace)
        if not (child := os.fork()):
            die_after(stage)
            os._exit(main([*words, f"workspace={workspace}"]))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status != -signal.SIGKILL:
            shutil.rmtree(workspace)
            sys.exit(status)
