"""What every command that reads a problem does."""

from argparse import Namespace

from stampc_ros.cli.options import problem_from


def test_a_rounded_target_is_reported_on_standard_error(capsys):
    overrides = [
        "next.position=position + period * (velocity - 0.333)",
        "states.velocity.target=0.33",
    ]
    problem_from(Namespace(problem="cart", overrides=overrides))
    out, err = capsys.readouterr()
    assert out == ""
    assert "warning" in err and "velocity by 0.003 to 0.333" in err
