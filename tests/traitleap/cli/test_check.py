MODEL = """
[parameters]
r = { value = 0.5, label = "birth rate", unit = "1/day" }
twice = "2 * r"
[species.a]
initial = 1
[environment]
usual = "mean(a, x)"
[species.a.traits.x]
initial = 1
[events]
birth = { effect = "a -> a + new a", rate = "twice * usual" }
"""


def test_check_shows_the_values_in_force_and_gives_latex(cli, tmp_path):
    (tmp_path / "a.toml").write_text(MODEL)
    assert "  r = 3  # birth rate (1/day)\n  twice = 2 * r = 6\n" in cli("check a.toml --set r=3").out
    typeset = cli("check a.toml --set r=3 --latex")
    assert (
        r"\begin{align}" in typeset.out and r"$\mathrm{twice}$ &  & $6$" in typeset.out and "valid" not in typeset.out
    )
    assert typeset.err.count("write other.x") == 1
