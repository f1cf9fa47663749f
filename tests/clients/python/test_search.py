import pytest

from sdks import Basistheory, BasistheoryClient
from support import CASES, ids

pytestmark = pytest.mark.usefixtures("corpus")
v1 = pytest.mark.parametrize("sdk", [Basistheory], indirect=True)


def test_a_list_filters_by_metadata(sdk):
    for metadata, expected in CASES["filters"]:
        assert ids(sdk.list_by_metadata(metadata)) == expected, metadata


@pytest.mark.parametrize("size", [1, 2, 5, 100])
def test_a_v2_list_pages_to_the_end(sdk, corpus, size):
    assert ids(sdk.list_v2(size=size)) == ids(corpus)


@pytest.mark.parametrize("sdk", [BasistheoryClient], indirect=True)
def test_a_v2_list_filters_by_field(sdk, corpus):
    assert ids(sdk.list_v2(container="/pii/", type="token")) == ["note"]
    assert ids(sdk.list_v2(fingerprint=corpus[0]["fingerprint"])) == ["plain", "note"]


def test_v2_searches(sdk):
    for query, expected in CASES["v2 searches"].items():
        assert ids(sdk.search_v2(query=query, size=1)) == expected, query
    assert "query" in sdk.refused(400, sdk.search_v2, query="type:(")["errors"]


@v1
def test_v1_searches(sdk):
    for query, expected in CASES["v1 searches"].items():
        assert ids(sdk.search(query=query)["data"]) == expected, query
    assert "query" in sdk.refused(400, sdk.search, query="created_at:[soon TO *]")["errors"]


@v1
def test_a_v1_search_pages_past_the_end(sdk):
    for number, expected in enumerate([["note", "bob"], ["ann"], []], start=1):
        page = sdk.search(query='container:"/pii/*"', page=number, size=2)
        assert ids(page["data"]) == expected
        totals = {"total_items": 3, "total_pages": 2}
        assert page["pagination"] == {"page_number": number, "page_size": 2, **totals}


@v1
def test_a_v1_list_takes_several_ids_or_metadata_keys(sdk):
    assert ids(sdk.list_by_metadata({"plan": "GOLD plus", "user_id": "u1"})) == ["ann"]
    assert ids(sdk.tokens.get(id=["ann", "visa", "unknown"]).data) == ["visa", "ann"]
