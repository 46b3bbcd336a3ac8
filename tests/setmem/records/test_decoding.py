import pytest

from setmem.errors import LogError
from setmem.records.decoding import decode_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_model_file_saved_on_windows(encoding):
    text = 'time = "Größe (°C)"\n# µm\n'
    assert decode_text(text.replace("\n", "\r\n").encode(encoding), "model.toml") == text


def test_another_script():
    text = '# Модель нагревателя и датчика\ntime = "Время"\n'
    assert decode_text(text.encode("cp1251"), "model.toml") == text


def test_binary_data_is_refused():
    with pytest.raises(LogError, match=r"model\.toml: expected text"):
        decode_text(bytes(range(256)), "model.toml")
