"""What the tests share: the server's address, the cases and small checks."""

import json
import os
from pathlib import Path

# No default: an SDK without a base URL would call its vendor.
URL = os.environ["TOKENVAULT_URL"]
CASES = json.loads((Path(__file__).parent.parent / "basis-theory-cases.json").read_text())
UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def ids(items):
    return [item["id"] for item in items]


def pick(mapping, keys):
    return {key: mapping.get(key) for key in keys}


def holder(sdk, **rights):
    """The same SDK, with the key of a new private application."""
    return type(sdk)(sdk.create_application(name="holder", type="private", **rights)["key"])
