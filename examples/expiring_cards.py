"""Keeps a SQLite table of cards and their expiry months up to date from the feed.

Needs TOKENVAULT_URL and TOKENVAULT_API_KEY. It runs until it is stopped, and then resumes:

    python3 expiring_cards.py cards.sqlite
    sqlite3 cards.sqlite "SELECT * FROM cards WHERE expiry <= '2031-06' ORDER BY expiry"
"""

import json
import os
import sqlite3
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

TABLES = """
CREATE TABLE IF NOT EXISTS cards (ref PRIMARY KEY, token_id, brand, last4, expiry);
CREATE TABLE IF NOT EXISTS place (cursor);
INSERT INTO place SELECT 'start' WHERE NOT EXISTS (SELECT * FROM place);
"""


def next_page(cursor: str) -> Any:
    """Waits for a change, and outlasts a restart of the vault. None means: start again."""
    query = urllib.parse.urlencode({"cursor": cursor, "limit": 1000, "wait": 30})
    url = f"{os.environ['TOKENVAULT_URL']}/vault/v1/changes?{query}"
    key = {"Authorization": f"Bearer {os.environ['TOKENVAULT_API_KEY']}"}
    while True:
        try:
            with urllib.request.urlopen(
                urllib.request.Request(url, None, key), timeout=60
            ) as reply:
                return json.load(reply)
        except OSError as error:
            if isinstance(error, urllib.error.HTTPError) and error.code == 409:
                return None
            if isinstance(error, urllib.error.HTTPError) and error.code not in (429, 503):
                sys.exit(error.read().decode())
            print(f"{error}; trying again", file=sys.stderr)
            time.sleep(2)


def apply(db: sqlite3.Connection, change: dict[str, Any]) -> None:
    # A null token is deleted, or has left this key's sight.
    token = change["token"]
    if token and token["status"] == "active" and "card_expiry" in token:
        row = (token["id"], token.get("brand"), token.get("last4"), token["card_expiry"])
        db.execute("REPLACE INTO cards VALUES (?, ?, ?, ?, ?)", (change["ref"], *row))
    else:
        db.execute("DELETE FROM cards WHERE ref = ?", (change["ref"],))


def main(path: str) -> None:
    db = sqlite3.connect(path)
    db.executescript(TABLES)
    while True:
        page = next_page(db.execute("SELECT cursor FROM place").fetchone()[0])
        # The rows and the cursor are saved together, so a crash skips nothing.
        with db:
            if page is None:
                # The key's rights have changed, or the vault was restored.
                db.execute("DELETE FROM cards")
                page = {"changes": [], "next": "start"}
            for change in page["changes"]:
                apply(db, change)
            db.execute("UPDATE place SET cursor = ?", (page["next"],))


main(sys.argv[1])
