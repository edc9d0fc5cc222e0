"""Model files: which model is taken, how people save them, and where a mistake is said to be."""

import sys

import pytest

import symneuro as sn
from symneuro.models import izhikevich, lorenz

v, tau, I = sn.symbols("v tau I")

SOURCE = '''"""A leaky cell, with its current in µA."""
import math
import numpy as np
import sympy
from symneuro import Event, Flow, symbols

v, tau, I = symbols("v tau I")
leak = -v / tau
model = Flow("célula", equations={v: I + leak}, initial={v: 0}, parameters={tau: 10, I: 1.5})
'''
LEAK_LINE, FLOW_LINE = 8, 9
EXPECTED = sn.Flow("célula", equations={v: I - v / tau}, initial={v: 0}, parameters={tau: 10, I: 1.5})


@pytest.fixture
def saved(tmp_path):
    def save(content, name="cell.py"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def refusal(source):
    with pytest.raises(sn.SymneuroError) as raised:
        sn.load_model(source)
    return str(raised.value)


@pytest.mark.parametrize(
    "name", ["cell.py", "my cell (2).py", "célula.PY", "cell.py.txt", "cell", "sympy.py"]
)
def test_a_file_of_any_name_gives_the_model_it_declares(saved, name):
    path = saved(SOURCE, name)
    assert sn.load_model(path) == sn.load_model(str(path)) == EXPECTED
    assert list(path.parent.iterdir()) == [path]


SAVED_FORMS = {
    "byte-order mark": SOURCE.encode("utf-8-sig"),
    "Windows line ends": SOURCE.replace("\n", "\r\n"),
    "old Mac line ends": SOURCE.replace("\n", "\r"),
    "no last line end": SOURCE.rstrip(),
    "trailing spaces": SOURCE.replace("\n", " \t\n"),
    "declared code page": ("# coding: cp1252\n" + SOURCE).encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_is_read_as_editors_save_it(saved, form):
    assert sn.load_model(saved(SAVED_FORMS[form])) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_file_in_another_encoding_is_refused_with_the_advice_to_save_it_as_utf8(saved, encoding):
    path = saved(SOURCE.encode(encoding))
    assert refusal(path).startswith(str(path))
    assert "UTF-8" in refusal(path)


@pytest.mark.parametrize(
    ("leak", "line", "cause"),
    [
        ("-v / / tau", LEAK_LINE, "invalid syntax"),
        ("-(v / tau", LEAK_LINE, "'(' was never closed"),
        ("\N{MINUS SIGN}v / tau", LEAK_LINE, "(U+2212)"),
        ("-v / tua", LEAK_LINE, "name 'tua' is not defined. Make it with symbols(...)"),
        ("math.exp(v)", LEAK_LINE, "Use SymPy's functions"),
        ("np.exp(v)", LEAK_LINE, "Use SymPy's functions"),
        ("max(v, 0)", LEAK_LINE, "Use SymPy's Piecewise, Min and Max"),
        ("1 if v > 0 else 0", LEAK_LINE, "Use SymPy's Piecewise, Min and Max"),
        ("(v + 1)^2", LEAK_LINE, "Write a power with **"),
        ("1 / 0", LEAK_LINE, "ZeroDivisionError"),
        ("__import__('sys').exit(3)", LEAK_LINE, "SystemExit"),
        ("Event(v == 1)", LEAK_LINE, "must be an inequality"),
        ("symbols('tua')", FLOW_LINE, "uses 'tua', which is not declared. Did you mean 'tau'?"),
        ("sympy.gamma(v)", FLOW_LINE, "uses gamma, which is not supported"),
        ("sympy.Symbol('v')", FLOW_LINE, "Two different symbols are named 'v'"),
    ],
)
def test_a_mistake_gives_the_file_the_line_and_the_cause(saved, leak, line, cause):
    path = saved(SOURCE.replace("-v / tau", leak))
    message = refusal(path)
    assert message.startswith(f"{path}, line {line}: ")
    assert cause in message


def test_a_missing_initial_value_gives_the_line_of_the_declaration(saved):
    path = saved(SOURCE.replace("initial={v: 0}, ", ""))
    assert refusal(path) == f"{path}, line {FLOW_LINE}: No initial value is given for v. Add it to `initial`."


def test_a_mistake_inside_a_function_gives_the_line_inside_it(saved):
    path = saved("def rate(v):\n    return v / slope\n\nrate(1)\n")
    assert refusal(path).startswith(f"{path}, line 2: NameError")


def test_a_script_does_not_run_its_main_block(saved):
    assert sn.load_model(saved(SOURCE + "if __name__ == '__main__':\n    1 / 0\n")) == EXPECTED


def test_a_file_may_define_a_dataclass(saved):
    settings = (
        "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\nclass S:\n a: int\n"
    )
    assert sn.load_model(saved(settings + SOURCE)) == EXPECTED


def test_each_file_imports_the_module_that_lies_beside_it(saved):
    search_path = list(sys.path)
    for folder, rate in (("first", 2), ("second", 3)):
        saved(f"RATE = {rate}\n", f"{folder}/cell_constants.py")
        source = "from cell_constants import RATE\n" + SOURCE.replace("-v / tau", "-RATE * v")
        assert sn.load_model(saved(source, f"{folder}/cell.py")).equations[v] == I - rate * v
    assert sys.path == search_path


def test_an_edit_is_seen_at_the_next_load(saved):
    sn.load_model(saved(SOURCE))
    assert sn.load_model(saved(SOURCE.replace("1.5", "2.5"))).parameters[I] == 2.5


def test_a_derived_model_is_preferred_to_the_parent_it_imports(saved):
    source = "from symneuro.models import izhikevich\nmine = izhikevich.derive('mine')\n"
    assert sn.load_model(saved(source)) == izhikevich.derive("mine")


def test_among_several_models_one_must_be_chosen(saved):
    source = SOURCE + "basket = model.derive('basket')\n"
    path = saved(source)
    assert refusal(path) == f"{path} defines several models: model, basket. Choose one, as in {path}:basket."
    assert sn.load_model(f"{path}:basket").name == sn.load_model(saved(source, "basket.py")).name == "basket"
    assert "Unknown model 'baskt'. Did you mean 'basket'?" in refusal(f"{path}:baskt")


def test_a_file_with_no_model_says_so(saved):
    assert "defines no model. Assign one to a variable" in refusal(saved(""))


def test_a_path_that_cannot_be_read_says_why(tmp_path):
    assert "No such file or directory. Check the path" in refusal(tmp_path / "absent.py")
    assert "Is a directory" in refusal(tmp_path)


def test_a_bundled_model_is_found_by_name_or_gets_a_suggestion():
    assert sn.load_model("lorenz") is lorenz
    assert "Unknown model 'hodgkin-huxley'. Did you mean 'hodgkin_huxley'?" in refusal("hodgkin-huxley")
    with pytest.raises(ImportError, match="Did you mean 'lorenz'"):
        from symneuro.models import lorentz  # noqa: F401


@pytest.mark.parametrize(
    ("assignments", "name"),
    [
        ("leaky = CELL", "leaky"),
        ("model = CELL", "cell"),
        ("leaky = CELL\nnet = Network(leaky, pair())", "leaky"),
        ("net = Network(CELL, pair())", "net"),
    ],
)
def test_a_model_with_no_name_takes_its_variables(saved, assignments, name):
    cell = "Flow(equations={v: -v}, initial={v: 1})"
    head = "from symneuro import Flow, Network, pair, symbols\nv = symbols('v')\n"
    assert sn.load_model(saved(head + assignments.replace("CELL", cell))).name == name
