"""Runs the rendered chart's node and backup on this machine, each with its arguments and variables.

Arguments: the binary, the rendered manifests, and a folder that stands for the pod's root.
The folder has tls/tls.crt and tls/tls.key, and the environment has the Secret and NATS_URL.
"""

import os
import re
import socket
import ssl
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import yaml

binary, rendered, root = sys.argv[1:]
objects = {it["kind"]: it for it in yaml.safe_load_all(Path(rendered).read_text()) if it}
with socket.create_server(("127.0.0.1", 0)) as free:
    address = f"127.0.0.1:{free.getsockname()[1]}"


def start(pod):
    [container] = pod["spec"]["containers"]
    mounts = "|".join(it["mountPath"] for it in container["volumeMounts"])

    def local(text):
        text = re.sub(rf"(^|=)({mounts})\b", rf"\g<1>{root}\2", text)
        text = text.replace("nats://nats:4222", os.environ["NATS_URL"])
        return text.replace("0.0.0.0:8420", address)

    variables = {it["name"]: local(it["value"]) for it in container["env"]}
    arguments = map(local, container["args"])
    return subprocess.Popen([binary, *arguments], env=os.environ | variables), container


def get(scheme, path):
    trust = ssl.create_default_context(cafile=f"{root}/tls/tls.crt")
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
    for _ in range(300):
        try:
            reply = urllib.request.build_opener(*handlers).open(f"{scheme}://{address}{path}")
            return reply.read().decode()
        except OSError:
            time.sleep(0.1)
    sys.exit(f"{path} never answered 200")


node, container = start(objects["StatefulSet"]["spec"]["template"])
try:
    for probe in ["startupProbe", "livenessProbe", "readinessProbe"]:
        asked = container[probe]["httpGet"]
        get(asked["scheme"].lower(), asked["path"])
    get("https", "/readyz")
    metrics = get("https", "/metrics")
    assert "tokenvault_ready 1" in metrics
    # A family without a series yet has no line at all.
    source = (Path(__file__).parents[2] / "src/metrics.rs").read_text()
    for name in re.findall(r"tokenvault_(\w+)", str(objects["PrometheusRule"]["spec"])):
        assert re.search(rf"\b{name.removesuffix('_total')}\b", metrics + source), name
    backup, _ = start(objects["CronJob"]["spec"]["jobTemplate"]["spec"]["template"])
    assert backup.wait() == 0
    assert Path(root, "backups/keys/keys.backup").exists()
finally:
    node.terminate()
assert node.wait() == 0
print("The rendered node serves, and the rendered backup runs.")
