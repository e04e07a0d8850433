"""The page's routes. Each tab has a secret token, and no route takes a path."""

import re
import secrets
import shutil
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakSet

import torch
from flask import Blueprint, Flask, Response, abort, current_app, g, request, send_file
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from ...ops.fourier import spatial_shape
from ...progress import Callback, ignore_progress
from ..console import printable
from .choices import METHODS, Choices
from .jobs import Job, explained
from .samples import SAMPLES, write_sample
from .workspace import Workspace

# The page may load and contact nothing but this server.
_POLICY = (
    "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
_LAST_REQUEST_SECONDS = 10  # an upload may have stalled


class Limits(NamedTuple):
    megabytes: float  # of an upload
    megapixels: float
    tabs: int  # a further one closes the tab that has been idle longest


@dataclass
class Tab:
    workspace: Workspace
    job: Job | None = None
    lock: threading.RLock = field(default_factory=threading.RLock)

    def stop(self) -> None:
        with self.lock:
            if self.job is not None:
                self.job.cancel()

    def close(self) -> None:
        self.stop()
        shutil.rmtree(self.workspace.folder, ignore_errors=True)


class Tabs:
    def __init__(self, folder: Path, device: torch.device, limits: Limits) -> None:
        self.folder, self.device, self.limits = folder, device, limits
        self.turn, self._lock = threading.Lock(), threading.Lock()
        self._open: OrderedDict[str, Tab] = OrderedDict()
        self._requests: WeakSet[threading.Thread] = WeakSet()

    def open(self) -> str:
        token, folder = secrets.token_urlsafe(24), self.folder / secrets.token_hex(8)
        folder.mkdir()
        with self._lock:
            self._open[token] = Tab(Workspace(folder, self.device, self.limits.megapixels))
            surplus = list(self._open)[: -self.limits.tabs]
        for old in surplus:
            self.close(old)
        return token

    def find(self, token: str) -> Tab:
        with self._lock:
            if token not in self._open:
                abort(404, "this tab's work is no longer kept: reload the page")
            self._open.move_to_end(token)
            self._requests.add(threading.current_thread())
            return self._open[token]

    def close(self, token: str) -> None:
        with self._lock:
            tab = self._open.pop(token, None)
        if tab is not None:
            tab.close()

    def close_all(self) -> None:
        """Returns when no thread works for a tab. One that is inside torch as Python ends aborts it."""
        with self._lock:
            tabs, requests = list(self._open.values()), set(self._requests) - {threading.current_thread()}
            self._open.clear()
        for thread in requests:
            thread.join(_LAST_REQUEST_SECONDS)
        for tab in tabs:
            tab.close()


routes = Blueprint("tab", __name__, url_prefix="/tabs/<token>")


def create_app(folder: Path, device: torch.device, limits: Limits) -> Flask:
    app = Flask(__name__)
    # A web site can point a name of its own at this machine, so only our own names are served.
    app.config.update(
        TRUSTED_HOSTS=["127.0.0.1", "localhost"], MAX_CONTENT_LENGTH=int(limits.megabytes * 1e6)
    )
    app.extensions["tabs"] = tabs = Tabs(folder, device, limits)
    app.register_blueprint(routes)
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))

    @app.post("/tabs")
    def open_tab() -> dict[str, Any]:
        return {"token": tabs.open(), "methods": METHODS, "samples": SAMPLES, "megabytes": limits.megabytes}

    @app.before_request
    def refuse_other_sites() -> None:
        if request.origin not in (None, request.host_url.rstrip("/")):
            abort(403, "only this server's own page may ask")

    @app.after_request
    def with_policy(response: Response) -> Response:
        response.headers.update(
            {
                "Content-Security-Policy": _POLICY,
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
            }
        )
        return response

    @app.errorhandler(Exception)
    def one_message(error: Exception) -> tuple[dict[str, str | None], int]:
        if isinstance(error, RequestEntityTooLarge):
            return {
                "error": f"the file is over the limit of {limits.megabytes:g} MB (task.max_megabytes)"
            }, 413
        if isinstance(error, HTTPException):
            return {"error": error.description}, error.code or 400
        return {"error": explained(error)}, 400 if isinstance(error, ValueError) else 500

    return app


@routes.url_value_preprocessor
def _find_tab(_: str | None, values: dict[str, Any] | None) -> None:
    assert values is not None
    g.token = values.pop("token")
    g.tab = current_app.extensions["tabs"].find(g.token)
    g.workspace = g.tab.workspace


@routes.post("/close")
def close() -> dict[str, Any]:
    current_app.extensions["tabs"].close(g.token)
    return {}


@routes.put("/files/<any(input, reference, kernel):key>")
def upload(key: str) -> dict[str, Any]:
    name = printable(re.split(r"[/\\]", request.args.get("name", ""))[-1]) or key

    def receive(file: Path) -> None:
        with file.open("wb") as sink:
            shutil.copyfileobj(request.stream, sink)

    return _add(key, name, receive)


@routes.delete("/files/<any(reference, kernel):key>")
def remove(key: str) -> dict[str, Any]:
    g.tab.stop()
    g.workspace.remove(key)
    return {}


@routes.post(f"/samples/<any({', '.join(SAMPLES)}):name>")
def sample(name: str) -> dict[str, Any]:
    return _add("input", f"{name}.png", lambda file: write_sample(name, file))


@routes.post("/restore")
def restore() -> dict[str, Any]:
    workspace, choices = g.workspace, Choices.parse(request.get_json())
    return _start(lambda callback: workspace.restore(choices, callback))


@routes.post("/preview")
def preview() -> dict[str, Any]:
    """A blur by its numbers is answered at once. Any other may need an estimation, and so is a job."""
    workspace, choices = g.workspace, Choices.parse(request.get_json())
    centre = [request.args.get(axis, 0, int) for axis in "xy"]
    if choices.kernel is None:
        return _start(lambda callback: workspace.preview(choices, centre, callback))
    with torch.no_grad():
        return {"state": "done", "answer": workspace.preview(choices, centre, ignore_progress)}


@routes.get("/job")
def job() -> dict[str, Any]:
    return {"state": "cancelled"} if g.tab.job is None else g.tab.job.status


@routes.delete("/job")
def cancel() -> dict[str, Any]:
    g.tab.stop()
    return {}


@routes.get("/pictures/<any(before, after):side>")
def picture(side: str) -> Response:
    return Response(g.workspace.shown(side == "after"), mimetype="image/png")


@routes.get("/command")
def command() -> dict[str, str]:
    return {"command": g.workspace.command(_strength())}


@routes.get("/downloads/<any(input, result, kernel, blur):kind>")
def download(kind: str) -> Response:
    with g.tab.lock:
        name, content = g.workspace.download_name(kind), g.workspace.download(kind, _strength())
    return send_file(BytesIO(content), "application/octet-stream", as_attachment=True, download_name=name)


def _strength() -> float:
    return request.args.get("strength", 1.0, float)


def _start(work: Callable[[Callback], Any]) -> dict[str, Any]:
    with g.tab.lock:
        g.tab.stop()
        g.tab.job = Job(work, current_app.extensions["tabs"].turn)
        return g.tab.job.status


def _add(key: str, name: str, write: Callable[[Path], None]) -> dict[str, Any]:
    # Raw formats are told apart by their suffix. Nothing else of the user's name reaches the disk.
    suffix = re.search(r"\.\w{1,8}$", name, re.ASCII)
    file = g.workspace.folder / (secrets.token_hex(8) + (suffix[0] if suffix else ""))
    try:
        write(file)
        with g.tab.lock:
            g.tab.stop()
            g.workspace.add(key, name, file)
    except BaseException:
        file.unlink(missing_ok=True)
        raise
    height, width = spatial_shape(g.workspace.photo.pixels) if key == "input" else (0, 0)
    return {"name": name, "width": width, "height": height}
