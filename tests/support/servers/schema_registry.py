"""A stand-in for Confluent's schema registry on loopback, which its real client can write to."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

USER = "risk"
PASSWORD = "s3cret/p@ss-of-the-registry"  # needs escaping in a URL
_PREFIX = "/apis/ccompat/v6"


class SchemaRegistry:
    """A context manager. It wants USER and PASSWORD, which `url` has and `bare_url` lacks.

    `failures` holds (status, body) pairs, which answer the next requests in place of the truth.
    """

    def __init__(self):
        self.requests, self.failures = [], []
        self._schemas, self._subjects = [], {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        self.bare_url = f"http://127.0.0.1:{self._server.server_port}{_PREFIX}"
        self.url = self.url_with(quote(PASSWORD, safe=""))

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        login = {"basic.auth.user.info": f"{USER}:{PASSWORD}"}
        self.client = SchemaRegistryClient({"url": self.bare_url, **login})
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def url_with(self, password):
        return self.bare_url.replace("://", f"://{USER}:{password}@")

    def serializer(self, topic, schema):
        """From a record to its bytes, by confluent-kafka. `schema` is a Schema, or its JSON."""
        schema = json.dumps(schema) if isinstance(schema, dict | list) else schema
        serialize = AvroSerializer(self.client, schema)
        return lambda record: serialize(record, SerializationContext(topic, MessageField.VALUE))

    def answer(self, path, posted):
        match [unquote(step) for step in path.removeprefix(_PREFIX).split("/")]:
            case _ if not path.startswith(_PREFIX):
                pass
            case ["", "subjects", subject, "versions"] if posted:
                return 200, {"id": self._register(subject, posted)}
            case ["", "schemas", "ids", number]:
                if 0 < int(number) <= len(self._schemas):
                    return 200, self._schemas[int(number) - 1]
                return 404, {"error_code": 40403, "message": f"Schema {number} not found"}
            case ["", "subjects", subject, *_] if subject not in self._subjects:
                return 404, {"error_code": 40401, "message": f"Subject '{subject}' not found."}
            case ["", "subjects", subject, "versions"]:
                return 200, list(range(1, len(self._subjects[subject]) + 1))
            case ["", "subjects", subject, "versions", version]:
                number = self._subjects[subject][int(version) - 1]
                about = {"subject": subject, "version": int(version), "id": number}
                return 200, about | self._schemas[number - 1]
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _register(self, subject, posted):
        # The real one leaves out what is empty, and the type if that is Avro.
        schema = {key: value for key, value in posted.items() if value and value != "AVRO"}
        if schema not in self._schemas:
            self._schemas.append(schema)
        number, versions = self._schemas.index(schema) + 1, self._subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return number


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server.registry, urlsplit(self.path).path
        posted = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        registry.requests.append(path.removeprefix(_PREFIX))
        login = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
        if self.headers.get("Authorization") != f"Basic {login}":
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif registry.failures:
            status, body = registry.failures.pop(0)
        else:
            status, body = registry.answer(path, posted)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(body)))
        if status == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass
