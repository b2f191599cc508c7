"""An FMU that shows only some of its case's states."""

import re
from pathlib import Path

import pytest
from helpers import saved, vod, with_description

import cosim

QUICK = {"controller.start": 0.01, "simulation.stop": 0.6, "simulation.step": 1e-3}


def showing(case, *keys):
    """Give every state, output and derivative but the ports for `keys` a name that says nothing."""
    grid = case.microgrid
    secret = {*grid.states, *grid.output_units}
    secret |= {name.replace(".", "_") for name in secret if name.split(".")[1] not in keys}

    def rename(found):
        return f'name="v{found.start()}"' if found[1] in secret else found[0]

    content = cosim.build_plant(case).content
    return saved(with_description(content, lambda xml: re.sub(r'name="([^"]+)"', rename, xml)))


def case_of(**settings):
    return cosim.load_case(
        "three-inverter", QUICK | {key.replace("__", "."): v for key, v in settings.items()}
    )


def test_the_controller_gets_what_is_shown_and_the_rows_hold_no_more():
    case = case_of(event=[{"time": 0.2, "set": "load1.r", "value": 20}])
    result = cosim.run(case, fmu=showing(case, "vod", "P", "Q"))
    assert result.case.controller.measure == ("*.P", "*.Q", "*.vod")
    assert {name.partition(".")[2] for name in result.frame} == {
        "",
        "P",
        "Q",
        "loading",
        "vod",
        "vset",
    }
    assert abs(vod(result.frame) - vod(cosim.run(result.case).frame)).max() < 1e-4
    assert result.summary["verdict"].startswith("Restored:")
    assert result.metrics["frequency"] is result.summary["extremes"]["lowest_voltage"] is None
    assert result.summary["extremes"]["highest_loading"]["value"] > 0.4
    warnings = " ".join(result.summary["warnings"])
    assert re.search(
        r"does not show \*\.delta, \*\.phid.*cannot notice lost synchronism\.", warnings
    )
    assert "keeps its own start" in warnings


@pytest.mark.parametrize("keys", [["vod"], ["vod", "P"], ["vod", "Q", "frequency", "v", "iD"]])
def test_the_command_writes_a_run_that_loads(cli, keys):
    settings = [word for pair in QUICK.items() for word in ("--set", "{}={}".format(*pair))]
    assert "Restored" in cli("run", "three-inverter", *settings, "--fmu", showing(case_of(), *keys))
    assert not cosim.load_result("results").frame.isna().any(axis=None)
    assert (
        "nan" not in re.sub(r"base64,[^\"]*", "", Path("results/report.html").read_text()).split()
    )


def test_the_verdict_does_not_claim_a_frequency_that_it_cannot_see():
    case = case_of(controller__frequency="restored", simulation__stop=2)
    verdict = cosim.run(case, fmu=showing(case, "vod", "P", "Q")).summary["verdict"]
    assert re.fullmatch(r"Restored, as far as can be seen: .* to judge the frequency\.", verdict)
    assert "mHz" not in verdict


def test_a_divergence_is_still_noticed():
    case = case_of(controller__kind="pi", controller__kp=30, controller__limit=1, der2__Kpv=2.0)
    try:
        summary = cosim.run(case, fmu=showing(case, "vod")).summary
    except cosim.SimulationError as error:
        summary = error.result.summary
    assert not summary["passed"]
    assert "nan" not in summary["verdict"]


def test_a_sweep_and_an_export_take_what_is_shown():
    file = showing(case_of(), "vod", "P", "Q")
    swept = cosim.sweep(case_of(), {"channel.delay": [0, 2e-3]}, fmu=file, workers=1)
    assert (swept.frame["final_error"] < 0.01).all()
    assert cosim.export(case_of(), fmu=file).case.controller.measure == ("*.P", "*.Q", "*.vod")


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        (["P", "Q"], {}, r'no Real variable "der1_vod"'),
        (["vod"], {"controller__measure": ["*.vod", "*.Q"]}, r'no Real variable "der1_Q"'),
        (["vod"], {"plant__*__P": "*_power"}, r'no Real variable "der1_power"'),
        (["vod"], {"initial__der2__P": 0.0}, r"initial: der2\.P cannot be applied"),
        (["vod"], {"uncertainty__start": 0.1}, r"uncertainty\.start cannot be applied"),
    ],
)
def test_what_needs_a_hidden_state_is_refused(keys, settings, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(case_of(**settings), fmu=showing(case_of(), *keys))


def test_a_crosscheck_says_what_it_needs():
    with pytest.raises(cosim.InputError, match=r"compares every state, and it hides \*\.delta"):
        cosim.crosscheck(case_of(), fmu=showing(case_of(), "vod", "P", "Q"))


def test_islanding_runs_but_closing_in_step_is_refused():
    case = cosim.load_case("islanding")
    file = showing(case, "vod", "P", "Q", "contact")
    with pytest.raises(cosim.InputError, match="closing feeder in step at 2 s needs every state"):
        cosim.run(case, fmu=file)
    opening = [{"time": 0.56, "set": "feeder.closed", "value": False}]
    case = cosim.load_case("islanding", {"event": opening, "simulation.stop": 1.5})
    assert abs(vod(cosim.run(case, fmu=file).frame)[-1] / [20e3, 400] - 1).max() < 1e-6
