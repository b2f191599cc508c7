"""The bundled village, in a run and in the other studies."""

from gensets import operations

import cosim


def test_the_village_sheds_one_stage_starts_its_diesel_and_then_its_pump():
    result = cosim.run("village")
    assert [each[1:] for each in operations(result)] == [
        ("heaters", False, "relay stage1"),
        ("diesel", True, "relay start"),
        ("heaters", True, "relay stage1 resets"),
        ("pump", True, "event"),
    ]
    assert result.summary["verdict"].startswith("Restored")
    assert result.summary["warnings"] == []
    assert result.frame["pump.speed"].iloc[-1] > 0.95


def test_with_a_smaller_battery_it_takes_the_second_stage_too():
    brief = {"event2.time": 8, "simulation.stop": 8}
    case = cosim.load_case("village", brief | {"bess.p_max": "75 kW", "start.above": "70 kW"})
    shed = [part for _, part, closed, _ in operations(cosim.run(case)) if not closed]
    assert shed == ["heaters", "workshop"]


def test_an_export_says_which_protection_it_leaves_out(cli):
    printed = cli("export", "village", "-o", "out")
    assert "own protection is not exported: nothing sets bess_closed" in printed
    assert "relays are not exported" in printed
