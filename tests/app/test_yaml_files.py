from pathlib import Path

import pytest

TEXT = "# @package _global_\nlambda: 0.37 # größer\n"


def shown(cli, data):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/a.yaml").write_bytes(data)
    return cli("run --config-dir mine +experiment=a --cfg job")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        f"---\n{TEXT}".encode(),
    ],
)
def test_a_users_configuration_in_any_encoding(cli, data):
    assert "\nlambda: 0.37\n" in "\n" + shown(cli, data).out


def test_invalid_yaml_is_named(cli):
    status, _, err = shown(cli, b"cost:\n\tr: 1\n")
    assert status == 2
    assert "not valid YAML" in err
