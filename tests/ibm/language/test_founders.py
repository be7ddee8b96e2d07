"""Founders and discrete traits, as they are written."""

import pickle

import pytest

import traitleap as tl
from ibm.language import from_toml, outline

FREE = {"x": {}}
MODEL = """
run = { size = 10, until = 1, samples = 2 }
[species.a]
founders = "field/found.csv"
traits.x = { min = -5000 }
[events.death]
effect = "a ->"
rate = 1
"""


def described(founders, traits=FREE, events=(), initial=None, **sections):
    species = {"founders": founders, "traits": traits} | ({} if initial is None else {"initial": initial})
    events = {f"e{k}": {"effect": effect, "rate": 1} for k, effect in enumerate(events)}
    return tl.Model(species={"a": species}, events=events, **{"run": {"size": 10}} | sections)


def counts(model):
    return {
        (own.label, *x.traits): round(model.size * x.density) for own in model.populations for x in own.founders if x[0]
    }


def saved(folder, content):
    (folder / "field").mkdir()
    (folder / "field" / "found.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "m.toml").write_text(MODEL)
    return folder / "m.toml"


def test_a_density_follows_the_size_and_a_count_does_not():
    model = described(
        [{"density": "d", "x": 1}, {"count": 3}, {"count": 1}], {"x": {"initial": 2}}, parameters={"d": 1}
    )
    assert counts(model) == {("a", 1): 10, ("a", 2): 4}
    assert counts(model.with_changes({"size": 70, "d": 2, "a.x": 5})) == {("a", 1): 140, ("a", 5): 4}
    assert outline(model)["founders"]["a"]["mean"] == {"x": pytest.approx(18 / 14)}


def test_states_and_patches():
    founders = [{"density": 1, "x": "k", "state": "S"}, {"count": 2, "x": 7, "state": "I", "patch": "south"}]
    patches = {"north": {}, "south": {"parameters": {"k": 3}}}
    model = described(founders, initial={"S": 0, "I": 0, "R": 0}, patches=patches, parameters={"k": 2})
    assert counts(model) == {("a.S.north", 2): 10, ("a.S.south", 3): 10, ("a.I.south", 7): 2}
    assert len(model.populations) == 6
    assert [x.label for x in described(founders[:1], parameters={"k": 2}).populations] == ["a.S"]


TWO = [{"density": 1, "x": 0}, {"density": 1, "x": 1}]
DISCRETE = {"x": {"values": [0, 1]}}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"founders": TWO, "initial": 1}, "takes the place of `initial`"),
        ({"founders": [{"x": 1}]}, "founder 1: give either its density or its count"),
        ({"founders": [{"count": 1.5, "x": 1}]}, "count: must be a whole number"),
        ({"founders": [{"count": 1, "X": 1}]}, "did you mean 'x'"),
        ({"founders": [*TWO, {"count": 1}]}, "traits.x: the key 'initial' is missing"),
        ({"founders": TWO, "traits": {"x": {"max": 0.5}}}, "founder 2: x: must be at most 0.5"),
        ({"founders": TWO, "traits": {"x": {"values": [0, 2]}}}, "must be one of the values 0, 2, but is 1"),
        ({"founders": TWO, "initial": {"S": 0, "I": 0}}, "give its state, one of S, I"),
        ({"founders": [{"count": 1, "x": 1}], "patches": {"n": {}, "s": {}}}, "give its patch"),
        ({"founders": TWO, "patches": {"n": {"initial": {"a": 2}}}}, "the founders give a"),
        ({"founders": TWO, "events": ["-> new a"]}, "give `initial`, the value of those that e0 brings"),
        ({"founders": TWO, "interventions": {"i": {"time": 1, "add": {"a": 1}}}}, "those that i brings"),
        ({"founders": {"text": "x\n1"}, "traits": {"x": {"variance": 1}}}, "leave out that trait's variance"),
        ({"founders": "nowhere.csv"}, "nowhere.csv cannot be read"),
        ({"founders": TWO, "traits": {"x": {"values": [0, 1], "mutation_sd": 1}}}, "has no mutation_sd"),
        ({"founders": TWO, "traits": {"x": {"values": [0, 1], "variance": 1}}}, "has no variance"),
        ({"founders": TWO, "traits": {"x": {"values": [0, 1], "inheritance": "infinitesimal"}}}, "inherited clonally"),
        ({"founders": TWO, "traits": {"x": {"values": [0, 1, 1]}}}, "1 occurs twice"),
        (
            {
                "founders": TWO,
                "traits": DISCRETE,
                "interventions": {"i": {"time": 1, "add": {"a": 1}, "traits": {"a.x": 0.5}}},
            },
            "must be one of the values",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(arguments, complaint):
    with pytest.raises(tl.InputError, match=complaint):
        described(**arguments)


@pytest.mark.parametrize("name", ["a", "a.x", "a.x.initial", "a.north", "a.x.north"])
def test_a_start_that_the_founders_override_cannot_be_set(name):
    with pytest.raises(tl.InputError, match="each founder of a has its own"):
        described(TWO, {"x": {"initial": 0}}, patches={"north": {}}).with_changes({name: 0.5})


def test_the_initial_value_of_newcomers_can_be_set():
    model = described(TWO, {"x": {"initial": 0}}, ["-> new a"]).with_changes({"a.x": 3})
    assert model.traits[0].initial == 3 and counts(model) == {("a", 0): 10, ("a", 1): 10}


@pytest.mark.parametrize(
    "content",
    [
        "x\n0.5\n-1234.5\n0.5\n",
        "x\n0,5\n-1234,5\n0,5",
        "x,count\r\n0.5,2\r\n\r\n-1234.5,1\r\n,\r\n".encode("utf-8-sig"),
        "Marée, étang; 2024\n\nX (mm);Count;Notes\n0,5;2;été\n-1.234,5;1;\n".encode("cp1252"),
        "sep=\t\nx\tcount\tage\n0,5\t2\t1\n\N{MINUS SIGN}1 234,5\t1\t0\n".encode("utf-16"),
        '"","a.x"\r"1","0,5"\r"2","-1234,5"\r"3","0,5"\r',
        'id, x, #site, species\n1, 5E-1, p, a\n# a remark\n2, "-1,234.5", q, a\n3, .5, r, a\n',
        "x of the algae\n      x  count\n    0.5      2\n-1234.5      1\n",
    ],
)
def test_a_file_as_people_save_it(content, tmp_path):
    assert counts(tl.load(saved(tmp_path, content))) == {("a", 0.5): 2, ("a", -1234.5): 1}


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x\n1,234\n", "line 2, column x: '1,234' may be 1.234 or 1234"),
        ("x;count\n1.234;2\n", "may be 1.234 or 1234"),
        ("x\tcount\n1\t1.000\n", "column count: '1.000' may be"),
        ("x;count\n0.5;1\n0,5;1\n", "line 3, column x: '0,5' has a decimal comma"),
        ("x,count\n0,5,2\n", "line 2 has '2' under no heading"),
        ("x,count\n\n,2\n", "line 3 has no value for x"),
        ("x\n#N/A\n", "expected a number, but found '#N/A'"),
        ("x,n\n1,2\n", "unknown column 'n'"),
        ("id,x\n1,2\nMean,2\n", "it is no individual"),
        ('x,note\n1,"open\n2,\n', "never closed"),
        ("0.5\n0.6\n", "no line has headings"),
        ("x\n", "no rows"),
        ("x,state\n1,old\n2,Old\n", "are 'old' and 'Old' one state"),
        ("x,state\n1,âgé\n".encode("cp1252"), "line 2 is not UTF-8"),
        ("x\n-6000\n", "found.csv: line 2: x: must be at least -5000"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_file_that_is_ambiguous_or_wrong(content, complaint, tmp_path):
    with pytest.raises(tl.InputError, match=complaint):
        tl.load(saved(tmp_path, content))


def test_a_run_needs_the_file_no_more(tmp_path):
    model = tl.load(saved(tmp_path, "x\n" + "".join(f"{k / 7}\n" for k in range(5000))))
    run = tl.simulate(model, method="exact", seed=1, workers=1, output=tmp_path / "run.nc")
    (tmp_path / "field" / "found.csv").unlink()
    assert tl.load(tmp_path / "run.nc").populations == model.populations
    assert pickle.loads(pickle.dumps(model)) == from_toml(model.to_toml()) == model
    assert tl.simulate(tmp_path / "run.nc", workers=1).trait_mean.equals(run.trait_mean)
    assert run.trait_mean[0, 0, 0] == pytest.approx(4999 / 14)
