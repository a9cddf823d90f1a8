"""`stampc compare`, against the closed-loop figures of an independent solver."""

import pytest

from support.recordings import stampc


def test_the_cart_gives_the_table_and_the_four_figures(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, result, _ = stampc(capsys, "compare", "cart", "--json")
    assert status == 0
    periodic, robust, adaptive = result["runs"]
    assert [run["label"] for run in result["runs"]] == ["periodic MPC", "ST-RMPC", "adaptive"]
    assert (periodic["cost"], periodic["mean_interval"]) == (pytest.approx(11.2074, rel=0.01), 1)
    assert robust["cost"] == pytest.approx(11.5288, rel=0.01)
    assert min(robust["mean_interval"], adaptive["mean_interval"]) >= 3.5
    assert adaptive["mean_width"][0] < robust["mean_width"][0] == pytest.approx(0.3)
    for name in ("states", "inputs", "triggers", "parameters"):
        assert (tmp_path / "cart-comparison" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_problem_with_no_plant_to_simulate_leaves_nothing_behind(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, err = stampc(capsys, "compare", "cart", "--set", "simulation=null")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "simulation" in err
