import sys
from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, ConfigDict, Field

from labctl.errors import InputError
from labctl.files.toml import read_toml


class Role(BaseModel):
    address: str
    timeout: float = Field(1.0, gt=0)


class Serial(BaseModel):
    model_config = ConfigDict(extra="forbid")
    kind: Literal["serial"]
    baud_rate: int = Field(9600, alias="baud-rate")


class Custom(BaseModel):
    model_config = ConfigDict(extra="forbid")
    kind: Literal["custom"]
    module: str = ""


class Bench(BaseModel):
    name: str = ""
    roles: dict[str, Role] = {}
    spares: list[Role] = []
    link: Annotated[Serial | Custom, Field(discriminator="kind")] | None = None


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
    return read_toml(tmp_path / "bench.toml", Bench)


def test_a_file_saved_on_windows_is_read(tmp_path):
    bench = read(tmp_path, 'name = "µ"\r\n[link]\r\nkind = "serial"\r\nbaud-rate = 300\r\n', "utf-16")
    assert (bench.name, bench.link.baud_rate) == ("µ", 300)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows decodes in its own code page")
def test_a_name_in_another_code_page_is_refused_and_not_garbled(tmp_path):
    assert read(tmp_path, '# стенд\nname = "a"', "cp1251").name == "a"
    assert read(tmp_path, 'name = "Größe"', "cp1252").name == "Größe"
    assert read(tmp_path, 'name = "стенд"').name == "стенд"
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read(tmp_path, '\nname = "стенд"', "cp1251")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('Name = "a"', "unknown key 'Name'. Did you mean 'name'?"),
        ('[roles.vna]\naddress = "a"\ntimout = 2', "unknown key 'roles.vna.timout'. Did you mean 'timeout'?"),
        (
            '[[spares]]\naddress = "a"\n[[spares]]\nadress = "b"',
            "'spares[1].adress'. Did you mean 'address'?",
        ),
        ('[link]\nkind = "serial"\nbaud_rate = 1', "'link.baud_rate'. Did you mean 'baud-rate'?"),
        ('[link]\nkind = "serial"\nmodule = "a"', "unknown key 'link.module'"),
        ('[link]\nkind = "serial"\nbaud-rate = "fast"', "'link.baud-rate' = 'fast': Input should be"),
        ("[roles.vna]", "the key 'roles.vna.address' is missing"),
        (
            '[roles.vna]\naddress = "a"\ntimeout = -1',
            "'roles.vna.timeout' = -1: Input should be greater than 0",
        ),
        ('name = "a"\nroles = 1,5', "line 2"),
        ("name = “a”", "typographic quotes"),
        ('name = "C:\\Users"', "single quotes"),
    ],
)
def test_errors_name_the_file_the_key_and_the_remedy(tmp_path, text, cause):
    with pytest.raises(InputError) as error:
        read(tmp_path, text)
    assert "bench.toml" in str(error.value)
    assert cause in str(error.value)
