import pytest

from feedercast.errors import ConfigError
from feedercast.site import Tree


def test_parents_and_sums_make_one_tree(make_site):
    meters = [
        {"id": "grid"},
        {"id": "bus", "sum": ["t1", "t2"], "parent": "grid"},
        {"id": "t1"},
        {"id": "t2"},
        {"id": "a", "parent": "t1"},
        {"id": "b", "parent": "bus"},
    ]
    tree = Tree(make_site(meters=meters).config)
    assert list(tree.above("a")) == ["t1", "bus", "grid"]
    assert tree.under("grid") == dict.fromkeys(["bus", "t1", "t2", "a", "b"], 1)
    assert tree.at_or_under("t1") == {"t1": 1, "a": 1}
    assert tree.above("grid") == tree.under("b") == {}


def test_a_load_counts_once_and_with_its_sign(make_site):
    meters = [
        {},
        {"id": "a", "parent": "t1"},
        {"id": "b", "parent": "t1"},
        {"id": "solar"},
        {"id": "feeders", "sum": ["a", "b"], "parent": "t1"},
        {"id": "rest", "sum": ["t1", "-a"]},
        {"id": "net", "sum": ["b", "-solar"]},
    ]
    tree = Tree(make_site(meters=meters).config)
    assert tree.above("a") == {"feeders": 1, "t1": 1}
    assert tree.above("solar") == {"net": -1}
    assert tree.under("rest")["b"] == 1


def test_a_load_is_controlled_for_every_meter_above_the_one_that_says_so(make_site):
    meters = [
        {},
        {"id": "a", "parent": "t1", "controlled": ["depot", "battery"]},
        {"id": "b", "parent": "t1"},
        {"id": "depot"},
        {"id": "battery", "parent": "depot"},
    ]
    tree = Tree(make_site(meters=meters).config)
    assert tree.controlled("t1") == tree.controlled("a") == {"depot": 1}
    assert tree.controlled("b") == tree.controlled("depot") == {}


@pytest.mark.parametrize(
    ("meters", "cause"),
    [
        ([{"parent": "t2"}], "meter t1: there is no meter 't2' for its parent"),
        ([{"controlled": ["cell"]}], "meter t1: there is no meter 'cell' for its controlled"),
        ([{"controlled": ["a", "a"]}, {"id": "a"}], "controlled names a meter twice"),
        ([{"parent": "t1"}], r"meter t1 is under itself, in a loop \(the parent of t1 is t1\)"),
        ([{"controlled": ["t1"]}], "t1 is in the controlled of t1"),
        ([{"parent": "a"}, {"id": "a", "parent": "t1"}], "the parent of a is t1"),
        ([{}, {"id": "s", "sum": ["t1"], "parent": "t1"}], "t1 is in the sum of s, and the parent of s is t1"),
        ([{"parent": "a", "controlled": ["a"]}, {"id": "a"}], "a is in the controlled of t1"),
    ],
)
def test_a_tree_that_cannot_be_is_refused_with_its_cause(make_site, meters, cause):
    with pytest.raises(ConfigError, match=cause):
        _ = make_site(meters=meters).config
