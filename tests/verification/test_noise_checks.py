"""The checks of the generators call compiled code directly, so a small run keeps them working."""

from verification import noise


def test_a_small_sample_passes_every_check(capsys):
    assert noise.run(normals=10**7)
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()} == {
        *noise.GENERATORS,
        "overhangs",
    }
