"""What the real services do and their emulators do not. Every mock is on loopback."""

import base64
import json
import subprocess
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from services import OPENER, Hsm, Kms, Transit


@pytest.fixture
def mock():
    """Starts a server. `answer` takes a request, and gives a status, headers and a body."""
    servers = []

    def start(answer):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
                status, headers, body = answer(self)
                self.send_response(status)
                for name, value in {**headers, "Content-Length": len(body)}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def do_GET(self):
                self.do_POST()

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()


def stores_and_reads_again(vault, uri):
    vault.start("--kms", uri)
    vault.load(0, 1)
    vault.start("--kms", uri)
    assert vault.holds(0)


def test_transit_waits_out_throttling_and_follows_a_standby(vault, mock):
    service, calls = vault.use(Transit), []

    def standby(request):
        calls.append(request.headers["X-Vault-Request"])
        if len(calls) < 3:
            return 429, {"Retry-After": "1"}, b"{}"
        return 307, {"Location": service.url + request.path}, b""

    stores_and_reads_again(vault, service.new_key().replace(service.url, mock(standby)))
    assert set(calls) == {"true"}


@pytest.mark.parametrize(
    ("status", "location", "cause"),
    [(307, "{path}", "again and again"), (307, "/other", "another path"), (429, "", "429")],
)
def test_transit_gives_up_within_bounds(vault, mock, status, location, cause):
    url = mock(lambda request: (status, {"Location": location.format(path=request.path)}, b""))
    uri = f"transit+{url}/transit/key"
    assert cause in vault.fails("serve", "--kms", uri, BAO_TOKEN="dummy")


def test_kms_is_tried_again_when_it_throttles(vault, mock):
    service, calls = vault.use(Kms), []

    def throttling(request):
        calls.append(request.headers["x-amz-target"])
        if len(calls) % 2:
            return 400, {}, b'{"__type":"ThrottlingException"}'
        passed = urllib.request.Request(service.url, request.body, dict(request.headers))
        with OPENER.open(passed) as reply:
            return 200, {}, reply.read()

    vault.variables["AWS_ENDPOINT_URL_KMS"] = mock(throttling)
    stores_and_reads_again(vault, service.new_key())
    assert calls.count("TrentService.Encrypt") == 2


def test_an_alias_can_move(vault, mock):
    """Unlike moto, KMS refuses to decrypt if the KeyId names another key."""
    account, state = "arn:aws:kms:eu-west-1:123456789012:", {"alias": "key/old"}

    def kms(request):
        asked = json.loads(request.body)
        key = asked["KeyId"].removeprefix(account).replace("alias/vault", state["alias"])
        if "Plaintext" in asked:
            blob = base64.b64encode(f"{key} {asked['Plaintext']}".encode()).decode()
            return 200, {}, json.dumps({"KeyId": account + key, "CiphertextBlob": blob}).encode()
        own, plain = base64.b64decode(asked["CiphertextBlob"]).decode().split()
        if own != key:
            return 400, {}, b'{"__type":"IncorrectKeyException"}'
        return 200, {}, json.dumps({"KeyId": account + key, "Plaintext": plain}).encode()

    keys = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
    vault.variables |= {"AWS_ENDPOINT_URL": mock(kms), **keys}
    uri = f"awskms:///{account}alias/vault"
    stores_and_reads_again(vault, uri)
    state["alias"] = "key/new"
    vault.start("--kms", uri)
    assert vault.holds(0)


def test_a_source_of_credentials_that_fails_is_an_error_with_its_cause(vault, mock, tmp_path):
    error = b"<Error><Code>AccessDenied</Code><Message>Not trusted</Message></Error>"
    denial = b"<ErrorResponse>" + error + b"</ErrorResponse>"
    url, uri = mock(lambda _: (403, {}, denial)), "awskms:///arn:aws:kms:eu-west-1:1:key/k"
    (token := tmp_path / "token").write_text("a-secret-jwt")
    (config := tmp_path / "config").write_text("[default]\ncredential_process = /bin/true\n")
    web = {"AWS_WEB_IDENTITY_TOKEN_FILE": str(token)}
    role = {"AWS_ROLE_ARN": "arn:aws:iam::123456789012:role/vault"}
    for variables, causes in [
        (web | role, ["web identity", "Not trusted"]),
        (web, ["web identity", "not complete"]),
        ({"AWS_CONTAINER_CREDENTIALS_FULL_URI": url}, ["container", "not authorized"]),
        ({"AWS_CONFIG_FILE": str(config)}, ["credential_process"]),
        ({"AWS_ACCESS_KEY_ID": "dummy"}, ["not complete"]),
    ]:
        said = vault.fails("serve", "--kms", uri, AWS_ENDPOINT_URL=url, **variables)
        assert all(cause in said for cause in causes), said
        assert "a-secret-jwt" not in said


@pytest.mark.parametrize("device", ["cloudhsm", "luna", "plain", "zeros"])
def test_a_device_may_make_its_own_iv_and_none_keeps_zeros(vault, tmp_path, device):
    service, module = vault.use(Hsm), tmp_path / "own_iv.so"
    source = Path(__file__).parent / "own_iv.c"
    flags = ["-std=gnu17", "-shared", "-fPIC", f'-DREAL_MODULE="{Hsm.MODULE}"']
    subprocess.run(["cc", *flags, "-o", module, source, "-ldl"], check=True)
    uri = service.new_key().replace(Hsm.MODULE, str(module))
    vault.variables["OWN_IV"] = device
    if device == "zeros":
        assert "makes none of its own" in vault.fails("serve", "--kms", uri)
    else:
        stores_and_reads_again(vault, uri)
