"""`symneuro observe` with sets of sensors, unknowns, networks and placement."""

from pathlib import Path

import pytest

from tests.cli.running import parsed, printed, refusal, run

CHAIN = "observe fitzhugh_nagumo --network chain:3 --couple x=0.1"


def test_unknowns_and_their_keys():
    found = parsed("observe hodgkin_huxley --measure V --unknown gK,gNa,gl,VK --unknown VNa,Vl,I --rank-only")
    assert found["dimension"] == 11
    expected = {"delta": None, "eta": None, "rank": 10, "hidden": ["Vl", "I"], "confounded": [["Vl", "I"]]}
    assert found["sensors"]["V"].items() >= expected.items()


def test_an_input_is_left_out_of_all_unknowns():
    found = parsed("observe fitzhugh_nagumo --measure x --unknown all --input I --rank-only")
    assert (found["unknown"], found["settings"]["inputs"]) == (["a", "b", "c"], ["I"])


def test_a_comma_joins_sensors_except_in_brackets():
    found = parsed("observe rulkov --rank-only --measure x,y --measure", ["max(x, y) + x*y"])["sensors"]
    assert {name: list(one["orders"]) for name, one in found.items()} == {
        "x,y": ["x", "y"],
        "max(x, y) + x*y": ["max(x, y) + x*y"],
    }


@pytest.mark.parametrize(("state", "rank"), [("start", 4), ("x=1,2,1", 4), ("x=1,2,3", 6)])
def test_the_rank_at_a_state(state, rank):
    found = parsed(f"{CHAIN} --measure x[1] --rank-only --at {state}")["sensors"]["x[1]"]
    assert (found["rank"], found["rank_at"]) == (6, rank)


def test_placement_says_how_it_searched():
    words = f"{CHAIN} --place --measure x --max-order 2 --rank-only"
    assert "An exhaustive search among 3 signals" in printed(words)
    assert parsed(words, "--search greedy")["search"]["strategy"] == "greedy"
    assert "Did you mean 'greedy'?" in refusal(words, "--search gredy")


@pytest.mark.slow
def test_the_files_of_a_network():
    words = "--measure x[0],x[2] --init x=0,1,2 --duration 40 --horizon 10 --scaled"
    assert run(CHAIN, words, "--report a.html --graph a.png --plot b.png").exit_code == 0
    page = Path("a.html").read_text()
    assert "<th>gramian</th>" in page and "dependency graph" in page and "0 to 2 by node" in page
    assert Path("a.png").read_bytes()[1:4] == Path("b.png").read_bytes()[1:4] == b"PNG"


def test_a_model_with_no_name_takes_that_of_its_file(tmp_path):
    path = tmp_path / "logistic.py"
    path.write_text(
        'import symneuro as sn\nx = sn.symbols("x")\n'
        "logistic = sn.Map(equations={x: 4*x*(1 - x)}, initial={x: 0.3})"
    )
    assert parsed("observe --rank-only", [str(path)])["model"] == "logistic"


@pytest.mark.slow
def test_an_adaptive_method():
    found = parsed("observe fitzhugh_nagumo --duration 300 --method runge_kutta --tolerance 1e-7")["settings"]
    assert (found["dt"], found["method"], found["tolerance"]) == (None, "runge_kutta", 1e-7)
