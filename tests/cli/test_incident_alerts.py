from tests.report.metrics import metrics


def test_watch_tells_of_an_incident_and_alerts_finds_it_by_that_word(exit_status, tmp_path, capsys):
    source = tmp_path / "metrics.csv"
    state = tmp_path / "state.db"
    for rows in (290, 310):
        metrics().iloc[:rows].to_csv(source, index_label="time")
        assert (
            exit_status("watch", source, "--values", "levels", "--state", state, "--out", tmp_path / "out")
            == 0
        )
    assert "(1 incident)" in capsys.readouterr().out
    assert (tmp_path / "out/row_scores.csv").exists()
    assert exit_status("alerts", "--state", state, "--kind", "incident") == 0
    assert "cpu rose far above" in capsys.readouterr().out


def test_an_open_incident_is_no_all_clear(exit_status, tmp_path, capsys):
    source = tmp_path / "metrics.csv"
    gate = "scan", source, "--values", "levels", "--fail-on-alert", "--alerts-from", "latest"
    for rows, status in ((320, 3), (340, 0)):
        metrics().iloc[:rows].to_csv(source, index_label="time")
        assert exit_status(*gate) == status
    metrics().iloc[:325].to_csv(source, index_label="time")
    capsys.readouterr()
    for _ in range(2):
        exit_status("watch", source, "--values", "levels", "--state", tmp_path / "state.db")
    assert "Still open: cpu incident." in capsys.readouterr().out
