import os
import sqlite3
import subprocess
from contextlib import closing

import pytest
from services import Hsm, Kms, Transit, call, eventually, free_port

ADMIN_KEY = "key_for_key_service_tests"
# For the tests' own AWS client.
os.environ |= {
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


class Vault:
    def __init__(self, folder):
        self.folder, self.process, address = folder, None, f"127.0.0.1:{free_port()}"
        self.url, self.services = f"http://{address}", []
        self.variables = {
            "HOME": str(folder),
            "AWS_EC2_METADATA_DISABLED": "true",
            "TOKENVAULT_DATA_DIR": str(folder / "data"),
            "TOKENVAULT_LISTEN": address,
            "TOKENVAULT_BOOTSTRAP_KEY": ADMIN_KEY,
        }

    def use(self, kind):
        """Starts a service, and gives this vault its credentials."""
        self.services.append(service := kind(self.folder))
        self.variables |= service.variables
        return service

    def run(self, *arguments, **variables):
        command, environment = [os.environ["VAULT_BINARY"], *arguments], self.variables | variables
        return subprocess.run(
            command, env=environment, cwd=self.folder, capture_output=True, text=True, timeout=60
        )

    def ok(self, *arguments):
        outcome = self.run(*arguments)
        assert outcome.returncode == 0, outcome.stderr
        return outcome.stdout

    def fails(self, *arguments, **variables):
        outcome = self.run(*arguments, **variables)
        assert outcome.returncode == 1, outcome.stderr
        return outcome.stderr

    def start(self, *flags):
        self.stop()
        self.process = subprocess.Popen(
            [os.environ["VAULT_BINARY"], "serve", *flags], env=self.variables, cwd=self.folder
        )
        eventually(lambda: self.call("GET", "status"))

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def call(self, method, path, body=None, key=ADMIN_KEY):
        return call(method, f"{self.url}/vault/v1/{path}", body, {"BT-API-KEY": key})

    def load(self, start, end):
        for first in range(start, end, 1000):
            numbers = range(first, min(first + 1000, end))
            events = [
                {"type": "token.created", "token_id": f"t{n}", "token": {"data": n}}
                for n in numbers
            ]
            self.call("POST", "events", events)

    def holds(self, *numbers):
        return all(self.call("GET", f"tokens/t{n}")["data"] == n for n in numbers)

    def erase(self, number):
        self.call("POST", "events", {"type": "token.deleted", "token_id": f"t{number}"})

        def check():
            assert self.call("GET", "status")["erasures_pending"] == 0

        eventually(check)

    def blob(self, name, replacement=None):
        with closing(sqlite3.connect(self.folder / "data/keys.sqlite")) as database, database:
            if replacement:
                update = "update blobs set bytes = ?, revision = revision + 1 where name = ?"
                database.execute(update, (replacement, name))
            row = database.execute("select bytes from blobs where name = ?", (name,)).fetchone()
            return row and row[0]


@pytest.fixture
def vault(tmp_path):
    vault = Vault(tmp_path)
    yield vault
    vault.stop()
    for service in vault.services:
        service.stop()


@pytest.fixture(params=[Transit, Kms, Hsm])
def service(request, vault):
    return vault.use(request.param)
