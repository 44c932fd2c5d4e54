"""Whether a node has the driver's versions of Python, dote and the libraries that its workers use."""

from __future__ import annotations

from collections.abc import Callable

from dote.doctor.check import Check

Versions = dict[str, str | None]
# Objects of these pass between processes. Another version of the rest changes results by rounding at most.
_MUST_MATCH = "Python", "dote", "dote's source", "ray", "torch", "pydantic"
_PACKAGES = "dote ray torch pydantic numpy scipy numba pyarrow safetensors highspy gurobipy".split()  # noqa: SIM905


def version_reader() -> Callable[[], Versions]:
    """Return a function that lists its process's versions. Being local, it runs on a node that lacks dote."""
    packages = list(_PACKAGES)

    def read() -> dict[str, str | None]:
        import hashlib
        import sys
        from importlib import metadata, util
        from pathlib import Path

        found: dict[str, str | None] = {"Python": "{}.{}".format(*sys.version_info)}
        for name in packages:
            try:
                found[name] = metadata.version(name).partition("+")[0]  # builds for CPUs and for CUDA go together
            except metadata.PackageNotFoundError:
                found[name] = None
        if (spec := util.find_spec("dote")) and spec.origin:
            files = sorted(Path(spec.origin).parent.rglob("*.py"))
            found["dote's source"] = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
        return found

    return read


def versions_check(place: str, found: Versions, wanted: Versions) -> Check:
    differing = [name for name in wanted if found.get(name) != wanted[name]]
    if not differing:
        return Check("versions", place, "ok", ", ".join(f"{n} {found[n]}" for n in ("Python", "dote", "ray", "torch")))
    detail = "; ".join(
        f"{name} is {found.get(name) or 'missing'}, and on the driver {wanted[name] or 'missing'}" for name in differing
    )
    is_failure = any(name in _MUST_MATCH or found.get(name) is None for name in differing if name != "gurobipy")
    remedy = "Install the same versions on every node, best from one image such as that of jobs/Dockerfile"
    return Check("versions", place, "failed" if is_failure else "warning", detail, remedy)
