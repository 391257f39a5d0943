"""Schemathesis, with requests that fit the OpenAPI document and requests that do not."""

import subprocess
import sys

from tests.beds import RemoteBed


def test_no_request_gets_a_500_or_an_undocumented_answer(service, tmp_path):
    bed = RemoteBed(service, "vt").send(45).analysed()
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.id" = "{bed.id}"\n')
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    run = subprocess.run(
        [
            *(
                sys.executable,
                "-m",
                "schemathesis.cli",
                "run",
                f"{service.url}/openapi.json",
                "--checks",
                checks,
            ),
            *("--phases", "examples,fuzzing", "--max-examples", "12", "--generation-deterministic"),
            *("--exclude-operation-id", "delete_recording", "--exclude-operation-id", "close_recording"),
            *("--suppress-health-check", "all", "--request-timeout", "60", "--no-color"),
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "passed" in run.stdout
    assert bed.close().get()["error"] is None
