"""Progress on standard error."""

from types import SimpleNamespace

from cresval.cli import messages


def test_the_time_left_does_not_count_a_slow_first_step(monkeypatch, capsys):
    clock = iter([0, 100, 120, 140])
    monkeypatch.setattr(messages, "time", SimpleNamespace(monotonic=clock.__next__))
    with messages._Lines().task("reading", 10) as advance:
        for _ in range(3):
            advance(1)
    assert capsys.readouterr().err.splitlines() == [
        "cresval: reading: 10%",
        "cresval: reading: 20%, about 0:02:40 left",
        "cresval: reading: 30%, about 0:02:20 left",
    ]
