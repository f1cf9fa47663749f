"""The generated tokens, and the searches that both systems answer."""

import hashlib
import json
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

START = datetime(2019, 1, 1, tzinfo=UTC)
TYPES = ["social_security_number", "card", "card", "bank", "token"]
PLANS = ["gold", "silver", "free", "trial"]
TAGS = ["eu", "us", "uk", "ca", "au", "br", "jp", "in", "mx", "za", "nz", "fr", "de", "it"]
CITIES = ["Zürich", "São Paulo", "Kraków", "Malmö", "Montréal", "Leeds", "Austin"]
CARD_DIGITS = 8
# One token in so many is a document of some 8 KB.
LARGE_EVERY = 500
Json = dict[str, Any]


def card_number(serial: int) -> int:
    """pgbench computes the same number with card_formula."""
    digits = [serial // 10**at % 10 for at in range(CARD_DIGITS)]
    total = sum(d * 2 % 10 + d // 5 if at % 2 == 0 else d for at, d in enumerate(digits))
    return 4 * 10**15 + serial * 10 + (10 - (total + 8) % 10) % 10


def card_formula(serial: str) -> str:
    digits = [f"({serial} / {10**at} % 10)" for at in range(CARD_DIGITS)]
    parts = [f"{d} * 2 % 10 + {d} / 5" if at % 2 == 0 else d for at, d in enumerate(digits)]
    return f"{4 * 10**15} + {serial} * 10 + (10 - ({' + '.join(parts)} + 8) % 10) % 10"


def uuid(prefix: str, n: int) -> str:
    """PostgreSQL computes the same id with uuid_formula."""
    return str(UUID(bytes=hashlib.md5(f"{prefix}{n}".encode()).digest()))


def uuid_formula(prefix: str) -> str:
    return f"md5('{prefix}' || :n::text)::uuid"


def tokens(count: int, prefix: str = "t") -> Iterator[tuple[str, str, Json]]:
    """Each token's id, time and fields. An owner's four tokens lie far apart."""
    rng = random.Random(prefix)
    for n in range(count):
        kind, owner = TYPES[n % 5], rng.randrange(count // 4)
        token: Json = {
            "type": kind,
            "containers": [f"/customer-{rng.randrange(count // 1000)}/pii/"],
            "metadata": {
                "user_id": str(owner),
                "plan": rng.choice(PLANS),
                "city": rng.choice(CITIES),
            },
            "tags": [rng.choice(TAGS), f"lot-{rng.randrange(count // 20)}"],
            "object_id": uuid("owner", owner),
        }
        if kind == "card":
            token["data"] = {
                "number": str(card_number(rng.randrange(count // 10))),
                "expiration_month": rng.randint(1, 12),
                "expiration_year": rng.randint(2026, 2033),
            }
            token["search_indexes"] = ["{{ data.number }}"]
        elif kind == "bank":
            account = str(rng.randrange(10**9, 10**10))
            token["data"] = {"routing_number": "021000322", "account_number": account}
        elif n % LARGE_EVERY == LARGE_EVERY - 1:
            token["data"] = {"notes": [f"Année {at}: {rng.random()}" for at in range(250)]}
        elif kind == "token":
            token["data"] = f"rené{n}@example.com"
        else:
            token["data"] = f"{rng.randrange(100, 660)}-{n % 89 + 10}-{rng.randrange(10**4):04}"
        time = START + timedelta(seconds=rng.randrange(7 * 365 * 86_400))
        yield uuid(prefix, n), time.strftime("%Y-%m-%dT%H:%M:%SZ"), token


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def write_files(count: int, events: Path, rows: Path | None, prefix: str = "t") -> None:
    with events.open("w") as ndjson, (rows or Path("/dev/null")).open("w") as table:
        for ordinal, (name, time, token) in enumerate(tokens(count, prefix)):
            event = {"id": name, "type": "token.created", "token_id": name, "occurred_at": time}
            print(compact({**event, "token": token}), file=ndjson)
            if rows:
                print(ordinal, name, time, *columns(token), sep="\t", file=table)


def columns(token: Json) -> list[str]:
    kind, data, null = token["type"], token["data"], r"\N"
    number = str(data.get("number", data.get("account_number")) if isinstance(data, dict) else data)
    is_card = kind == "card"
    return [
        kind,
        compact(data),
        token["containers"][0],
        compact(token["metadata"]),
        "{" + ",".join(token["tags"]) + "}",
        token["object_id"],
        null if kind == "token" else number[-4:],
        number if is_card else null,
        str(data["expiration_year"] * 12 + data["expiration_month"] - 1) if is_card else null,
    ]


@dataclass
class Search:
    name: str
    choices: int
    """The parameter is a random number below this."""
    lucene: Callable[[int], str]
    where: str
    """SQL, with :n for the parameter and :card for its card number."""
    secret: str = ""
    """The part of that which a vault would compare by its hash."""


def searches(count: int) -> list[Search]:
    def pick(names: list[str]) -> str:
        return f"(array{names})[:n::int % {len(names)} + 1]"

    def year(offset: int) -> str:
        return f"make_timestamptz(2019 + :n::int + {offset}, 1, 1, 0, 0, 0, 'UTC')"

    even_types = [TYPES[0], TYPES[3], TYPES[4]]
    return [
        Search(
            "Metadata value",
            count // 4,
            lambda n: f"metadata.user_id:{n}",
            "metadata @> jsonb_build_object('user_id', :n::text)",
        ),
        Search(
            "Card number",
            count // 10,
            lambda n: f"data:{card_number(n)}",
            "card_number = :card::text",
            ":card::text",
        ),
        Search(
            "Object id",
            count // 4,
            lambda n: f"object_id:{uuid('owner', n)}",
            f"object_id = {uuid_formula('owner')}",
        ),
        Search("Tag", count // 20, lambda n: f"tag:lot-{n}", "tags @> array['lot-' || :n::text]"),
        Search(
            "last4 and type",
            10**4,
            lambda n: f"last4:{n:04} AND type:{TYPES[0]}",
            f"last4 = lpad(:n::text, 4, '0') and type = '{TYPES[0]}'",
            "lpad(:n::text, 4, '0')",
        ),
        Search(
            "Container prefix",
            count // 1000,
            lambda n: f'container:"/customer-{n}/*"',
            "container >= '/customer-' || :n::text || '/' "
            "and container < '/customer-' || :n::text || '0'",
        ),
        Search("One type", 3, lambda n: f"type:{even_types[n]}", f"type = {pick(even_types)}"),
        Search(
            "A year and type",
            7,
            lambda n: f"created_at:[{2019 + n}-01-01 TO {2020 + n}-01-01}} AND type:card",
            f"created_at >= {year(0)} and created_at < {year(1)} and type = 'card'",
        ),
        Search(
            "Cards expiring by a month",
            96,
            lambda n: f"card_expiry:[* TO {2026 + n // 12}-{n % 12 + 1:02}]",
            f"card_expiry <= {2026 * 12} + :n::int",
        ),
        Search(
            "(a AND NOT b) OR c",
            len(PLANS) * len(TAGS),
            lambda n: f"(type:bank AND NOT metadata.plan:{PLANS[n % 4]}) OR tag:{TAGS[n % 14]}",
            f"((type = 'bank' and not metadata @> jsonb_build_object('plan', {pick(PLANS)})) "
            f"or tags @> array[{pick(TAGS)}])",
        ),
    ]
