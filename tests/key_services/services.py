"""The three key services. Each can make a key, destroy one, refuse a caller, and go down."""

import json
import os
import socket
import subprocess
import time
import urllib.request
from uuid import uuid4

import boto3

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    """The port after it is free too, since OpenBao takes that as well."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as first:
            port = first.getsockname()[1]
            try:
                socket.create_server(("127.0.0.1", port + 1)).close()
                return port
            except OSError:
                continue


def call(method, url, body=None, headers=None):
    data = None if body is None else json.dumps(body).encode()
    with OPENER.open(urllib.request.Request(url, data, headers or {}, method=method)) as reply:
        return json.loads(reply.read() or "null")


def eventually(attempt):
    deadline = time.monotonic() + 60
    while True:
        try:
            return attempt()
        except (OSError, AssertionError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


class Server:
    def launch(self, command, port, **variables):
        environment = {"PATH": os.environ["PATH"], **variables}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(command, env=environment, **quiet)
        self.url = f"http://127.0.0.1:{port}"
        eventually(lambda: socket.create_connection(("127.0.0.1", port)).close())

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Transit(Server):
    down = "cannot be reached"
    refused = "permission denied"

    def __init__(self, folder):
        port = free_port()
        flags = ["-dev", "-dev-no-store-token", "-dev-root-token-id=dummy-token"]
        self.launch(
            ["bao", "server", *flags, f"-dev-listen-address=127.0.0.1:{port}"],
            port,
            HOME=str(folder),
        )
        self.variables, self.wrong = {"BAO_TOKEN": "dummy-token"}, {"BAO_TOKEN": "wrong-secret"}
        eventually(lambda: self.call("POST", "sys/mounts/team/transit", {"type": "transit"}))

    def call(self, method, path, body=None):
        return call(method, f"{self.url}/v1/{path}", body, {"X-Vault-Token": "dummy-token"})

    def unknown_key(self):
        return f"transit+{self.url}/team/transit/{uuid4()}"

    def new_key(self):
        uri = self.unknown_key()
        self.call("POST", self.path(uri), {})
        return uri

    def destroy(self, uri):
        self.call("POST", f"{self.path(uri)}/config", {"deletion_allowed": True})
        self.call("DELETE", self.path(uri))

    def path(self, uri):
        return f"team/transit/keys/{uri.rsplit('/', 1)[1]}"


class Kms(Server):
    down = "cannot be reached"
    refused = "SignatureDoesNotMatch"

    def __init__(self, _folder):
        port = free_port()
        # After these three calls, moto checks signatures.
        self.launch(
            ["moto_server", "-H", "127.0.0.1", "-p", str(port)],
            port,
            INITIAL_NO_AUTH_ACTION_COUNT="3",
        )
        iam = self.client("iam", "dummy", "dummy")
        iam.create_user(UserName="vault")
        policy = {
            "Version": "2012-10-17",
            "Statement": [{"Effect": "Allow", "Action": "kms:*", "Resource": "*"}],
        }
        iam.put_user_policy(UserName="vault", PolicyName="kms", PolicyDocument=json.dumps(policy))
        key = iam.create_access_key(UserName="vault")["AccessKey"]
        self.kms = self.client("kms", key["AccessKeyId"], key["SecretAccessKey"])
        self.variables = {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": key["AccessKeyId"],
            "AWS_SECRET_ACCESS_KEY": key["SecretAccessKey"],
        }
        self.wrong = {"AWS_SECRET_ACCESS_KEY": "wrong-secret"}

    def client(self, name, key_id, secret):
        credentials = {"aws_access_key_id": key_id, "aws_secret_access_key": secret}
        return boto3.client(name, region_name="eu-west-1", endpoint_url=self.url, **credentials)

    def unknown_key(self):
        return f"awskms:///arn:aws:kms:eu-west-1:123456789012:key/{uuid4()}"

    def new_key(self):
        return f"awskms:///{self.kms.create_key()['KeyMetadata']['Arn']}"

    def destroy(self, _uri):
        """moto goes on decrypting with a key that is disabled or deleted, so all of it must go."""
        self.stop()


class Hsm:
    down = "no token matches"
    refused = "PinIncorrect"
    MODULE = "/usr/lib/softhsm/libsofthsm2.so"

    def __init__(self, folder):
        self.tokens, configuration = folder / "tokens", folder / "softhsm2.conf"
        self.tokens.mkdir()
        configuration.write_text(f"directories.tokendir = {self.tokens}\n")
        self.variables = {"SOFTHSM2_CONF": str(configuration), "TOKENVAULT_PKCS11_PIN": "dummy-pin"}
        self.wrong = {"TOKENVAULT_PKCS11_PIN": "wrong-secret"}
        pins = ["--pin", "dummy-pin", "--so-pin", "5678"]
        self.run("softhsm2-util", "--init-token", "--free", "--label", "my vault", *pins)

    def run(self, *command):
        subprocess.run(command, env=os.environ | self.variables, check=True, capture_output=True)

    def tool(self, uri, *flags):
        label = uri.split("object=")[1].split("?")[0]
        token = [
            "--module",
            self.MODULE,
            "--token-label",
            "my vault",
            "--login",
            "--pin",
            "dummy-pin",
        ]
        self.run("pkcs11-tool", *token, "--label", label, *flags)

    def unknown_key(self):
        return f"pkcs11:token=my%20vault;object={uuid4()}?module-path={self.MODULE}"

    def new_key(self):
        uri = self.unknown_key()
        self.tool(uri, "--keygen", "--key-type", "AES:32", "--sensitive")
        return uri

    def destroy(self, uri):
        self.tool(uri, "--delete-object", "--type", "secrkey")

    def stop(self):
        for token in list(self.tokens.iterdir()):
            token.rename(self.tokens.parent / token.name)
