import pytest

from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study

STUDY = '[study]\ntitle = "Düse"\n[[sources]]\npath = {}\n[fields]\nform_id = ["Form"]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_each_of_notepads_encodings(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text(STUDY.format('"et.csv"'), encoding, newline="\r\n")
    assert load_study(path).study.settings.title == "Düse"


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r'"exports\new\*.csv"', "exports/new/*.csv"),
        (r'"C:\Users\O' + "'" + r'Neil\et.csv"  # mine', "C:/Users/O'Neil/et.csv"),
        (r'"C:\\Users\\et.csv"', "C:/Users/et.csv"),
        (r'"\\server\share\et.csv"', "//server/share/et.csv"),
        (r"'\\server\share\et.csv'", "//server/share/et.csv"),
        (r'"exports\"', "exports/"),
        (r'"d\u00fcse.csv"', "düse.csv"),
    ],
)
def test_windows_paths(tmp_path, written, path):
    (tmp_path / "study.toml").write_text(STUDY.format(written), "utf-8")
    assert load_study(tmp_path / "study.toml").study.sources[0].path == path


def test_another_code_page_is_not_read_as_western(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("Düse", "Сопло").format('"a"'), "cp1251")
    with pytest.raises(InputError, match="UTF-8"):
        load_study(tmp_path / "study.toml")
