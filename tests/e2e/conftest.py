"""End-to-end tests of the real binaries, against peers that we did not write. They need root."""

import subprocess

import pytest

from lab.network import Network


@pytest.fixture
def network(request):
    with Network(queues=getattr(request, "param", 1)) as made:
        yield made
        for process in made.processes:  # pytest shows this only for a test that failed
            print(f"--- {process.log.name}\n{process.output()[-2500:]}")
        for errors in made.folder.glob("*.errors"):
            print(f"--- {errors.name}\n{errors.read_text(errors='replace')[:2500]}")


@pytest.fixture
def certificates(network):
    """Makes NAME.crt, NAME.key and NAME.pem (both), signed by ca.crt, and returns their common stem."""

    def make(name, *alternative_names, signed=True):
        stem = network.folder / name
        words = [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
            "-days",
            "2",
            "-subj",
            f"/CN={name}",
            "-keyout",
            f"{stem}.key",
            "-out",
            f"{stem}.crt",
        ]
        if alternative_names:
            words += ["-addext", "subjectAltName=" + ",".join(alternative_names)]
        if signed:
            words += ["-CA", network.folder / "ca.crt", "-CAkey", network.folder / "ca.key"]
        subprocess.run(words, check=True, capture_output=True)
        stem.with_suffix(".pem").write_text(stem.with_suffix(".crt").read_text() + stem.with_suffix(".key").read_text())
        return stem

    make("ca", signed=False)
    return make
