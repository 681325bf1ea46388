import pytest

from openmm_tss.umbrella_files.wham import read_umbrellas


@pytest.fixture
def read(tmp_path):
    """Reads series, given as text or bytes, that a metadata file lists as w0, w1 and so on."""

    def read(*series, metadata=None, temperature=None, **options):
        files = {f"w{index}": content for index, content in enumerate(series)}
        files["meta"] = metadata or "".join(f"w{index} {index} 10\n" for index in range(len(series)))
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_umbrellas(tmp_path / "meta", temperature, **options)

    return read
