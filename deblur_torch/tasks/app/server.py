"""The page's routes. Each open photo has a secret token, and no route takes a path."""

import re
import secrets
import shutil
import threading
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import quote
from weakref import WeakSet

import torch
from flask import Blueprint, Flask, Response, abort, current_app, g, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from ...config.checks import require_strength
from ...io.blurs import read_blur, write_blur
from ...io.encoders import output_suffix
from ...io.images import read_image, write_image
from ...io.kernels import write_kernel
from ...pipeline.restoration import with_strength
from ...simulate import Camera, Dice, Exposure, sample_photo
from ...simulate.paths import tremor
from ..console import printable
from .choices import METHODS, Upload
from .jobs import explained
from .pictures import Outcome
from .workspace import Workspace

_HEADERS = {
    # The page may load and contact nothing but this server.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; "
    "form-action 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_LAST_REQUEST_SECONDS = 10  # an upload may have stalled
SAMPLES = ("astronaut", "coffee", "rocket")


class Limits(NamedTuple):
    megabytes: float  # of an upload
    megapixels: float
    tabs: int  # with a photo; a further one closes the tab that has been idle longest


class Tabs:
    """They share one worker: two photos never share the memory, and MPS aborts under a second thread."""

    def __init__(self, device: torch.device, limits: Limits) -> None:
        self.device, self.limits, self.worker = device, limits, ThreadPoolExecutor(1)
        self.requests: WeakSet[threading.Thread] = WeakSet()
        self._open: OrderedDict[str, Workspace] = OrderedDict()
        self._lock = threading.Lock()

    def open(self, photo: Upload, replaced: str) -> str:
        with self._lock:
            if replaced in self._open:
                self._open.pop(replaced).cancel()
            while len(self._open) >= self.limits.tabs:
                self._open.popitem(last=False)[1].cancel()
            self._open[token := secrets.token_urlsafe(24)] = Workspace(photo, self.device, self.worker)
        return token

    def find(self, token: str) -> Workspace:
        with self._lock:
            if token not in self._open:
                abort(404, "the server no longer has this photo (a restart, or too many tabs): open it again")
            self._open.move_to_end(token)
            return self._open[token]

    def close(self) -> None:
        """Returns when no thread works for a tab. One that is inside torch as Python ends aborts it."""
        for thread in set(self.requests) - {threading.current_thread()}:
            thread.join(_LAST_REQUEST_SECONDS)
        while self._open:
            self._open.popitem()[1].cancel()
        self.worker.shutdown()


routes = Blueprint("tab", __name__, url_prefix="/tabs/<token>")


def create_app(device: torch.device, limits: Limits) -> Flask:
    app = Flask(__name__)
    # A web site can point a name of its own at this machine, so only our own names are served.
    app.config.update(
        TRUSTED_HOSTS=["127.0.0.1", "localhost"], MAX_CONTENT_LENGTH=int(limits.megabytes * 1e6)
    )
    app.extensions["tabs"] = tabs = Tabs(device, limits)
    app.register_blueprint(routes)
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    app.add_url_rule("/setup", "setup", lambda: {"methods": METHODS, "samples": SAMPLES, **limits._asdict()})

    @app.get(f"/samples/<any({', '.join(SAMPLES)}):name>.png")
    def sample(name: str) -> Response:
        with _temporary(".png") as file:
            _write_sample(name, file)
            return _attachment(file, f"{name}.png")

    @app.post("/tabs")
    def open_photo() -> dict[str, str]:
        return {"token": tabs.open(_receive("photo"), request.args.get("replaces", ""))}

    @app.before_request
    def refuse_other_sites() -> None:
        tabs.requests.add(threading.current_thread())
        if request.origin not in (None, request.host_url.rstrip("/")):
            abort(403, "only this server's own page may ask")

    @app.after_request
    def with_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(Exception)
    def one_message(error: Exception) -> tuple[dict[str, str | None], int]:
        if isinstance(error, RequestEntityTooLarge):
            return {"error": f"the file is over the page's limit of {limits.megabytes:g} MB"}, 413
        if isinstance(error, HTTPException):
            return {"error": error.description}, error.code or 400
        return {"error": explained(error)}, 400 if isinstance(error, ValueError) else 500

    return app


@routes.url_value_preprocessor
def _find_workspace(_: str | None, values: dict[str, Any] | None) -> None:
    assert values is not None
    g.workspace = current_app.extensions["tabs"].find(values.pop("token"))


@routes.get("/state")
def state() -> dict[str, Any]:
    return g.workspace.state()


@routes.post("/<any(choices, reference, psf, crop, trial, compare, cancel):change>")
def change(change: str) -> dict[str, Any]:
    match change:
        case "choices":
            g.workspace.choose(request.get_json())
        case "reference" | "psf":
            g.workspace.choose({change: _receive(change), "kernel": None})
        case "crop":
            g.workspace.move_crop(*(request.args.get(axis, 0, int) for axis in "xy"))
        case "trial":
            g.workspace.try_blur(request.args.get("kernel"))
        case "compare":
            g.workspace.compare()
        case "cancel":
            g.workspace.cancel()
    return {}


@routes.get("/photo")
def photo() -> Response:
    return Response(g.workspace.renderer.png(g.workspace.photo.content.pixels), mimetype="image/png")


@routes.get("/results/<id>/picture")
def picture(id: str) -> Response:
    return Response(_outcome(id, g.workspace.shown()).picture, mimetype="image/png")


@routes.get("/results/<id>/<any(result, kernel, blur):kind>")
def download(id: str, kind: str) -> Response:
    """Under the name that the command line gives it."""
    result, photo = _outcome(id, g.workspace.outcome).result, g.workspace.photo.content
    require_strength(strength := request.args.get("strength", 1.0, float))
    name, ending = Path(g.workspace.photo.name), {"kernel": "_kernel.npy", "blur": "_blur.npz"}.get(kind, "")
    with _temporary(ending) as file:
        if kind == "result":
            raster = write_image(file, with_strength(photo.pixels, result.image, strength), photo)
            ending = "_deblurred" + output_suffix(raster, name.suffix)
        elif kind == "kernel":
            write_kernel(file, result.kernel)
        else:
            write_blur(file, result.blur)
        return _attachment(file, name.stem + ending)


def _write_sample(name: str, file: Path) -> None:
    dice = Dice(SAMPLES.index(name))
    camera = Camera(gamma=2.2, shot_noise=0.008, read_noise=0.001)
    write_image(file, camera.shoot(sample_photo(name), Exposure(tremor(dice), trail=17.0), dice).blurred)


def _outcome(id: str, outcome: Outcome | None) -> Outcome:
    if outcome is None or outcome.id != id:
        abort(410, "a newer result has replaced that one")
    return outcome


@contextmanager
def _temporary(name: str) -> Iterator[Path]:
    # Raw formats are told apart by their suffix. Nothing else of the user's name reaches the disk.
    suffix = re.search(r"\.\w{1,8}$", name, re.ASCII)
    with TemporaryDirectory(prefix="deblur_torch-") as folder:
        yield Path(folder, "file" + (suffix[0] if suffix else ""))


def _attachment(file: Path, name: str) -> Response:
    headers = {"File-Name": quote(name)}
    return Response(file.read_bytes(), headers=headers, mimetype="application/octet-stream")


def _receive(kind: str) -> Upload:
    """The request's file, which is on the disk only while it is read."""
    name = printable(re.split(r"[/\\]", request.args.get("name", ""))[-1]) or kind
    with _temporary(name) as file:
        with file.open("wb") as sink:
            shutil.copyfileobj(request.stream, sink)
        try:
            if kind == "psf":
                notes: list[str] = []
                return Upload(name, read_blur(file, notes), notes)
            limit = current_app.extensions["tabs"].limits.megapixels
            photo = read_image(file, max_megapixels=limit, incomplete=True)
            if photo.raster.stack is not None:
                raise ValueError(f"{file} is a stack of planes: restore it from the command line")
            return Upload(name, photo, photo.raster.notes)
        except (ValueError, OSError) as error:
            opening = "the file " * str(error).startswith(str(file))  # its name must not get a capital
            raise ValueError(opening + str(error).replace(str(file), name)) from None
