import runpy


def test_the_tour_of_moment_bounds(project_root, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(project_root / "examples" / "moment_bounds.py"))
    printed = capsys.readouterr().out
    assert printed.count("0.8452994616") == printed.count("6.1803") == 2  # ours, and the closed form
    assert "With this dual: optimal." in printed
    assert "is refused" in printed
    assert (tmp_path / "tail_bound.png").stat().st_size > 10_000
