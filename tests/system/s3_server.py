"""An S3 server of a test's own, on loopback, which can be made to fail."""

import logging
import os
import threading
import uuid
from contextlib import contextmanager

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

from tests.system.servers import SECRET


class Storage:
    """A bucket. `fault(request, response)` may spoil each answer."""

    def __init__(self, app):
        self.app, self.bucket, self.fault, self.fetched = app, f"b{uuid.uuid4().hex}", None, []
        self.backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self.backend.create_bucket(self.bucket, "us-east-1")

    def put(self, key, content):
        self.backend.put_object(self.bucket, key, content.encode() if isinstance(content, str) else content)

    def path(self, key):
        return f"s3://{self.bucket}/{key}"

    def __call__(self, environ, start_response):
        request, response = Request(environ), Response.from_app(self.app, environ, buffered=True)
        if "list-type" not in request.args:
            self.fetched.append(request.path.split("/", 2)[2])
        response = (self.fault and self.fault(request, response)) or response
        return response(environ, start_response)


@contextmanager
def s3_server(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, storage := Storage(create_backend_app("s3")), threaded=True)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": f"id{SECRET}",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), os.devnull),
        **dict.fromkeys(("no_proxy", "NO_PROXY"), "127.0.0.1"),
    }.items():
        monkeypatch.setenv(name, value)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield storage
    server.shutdown()
    server.server_close()
