"""Which of pandapower's tables, columns and options are read, and which are harmless.

Harmless data cannot change the balanced power flow under pandapower's default options. Data that
are neither read nor harmless are reported to the user. The conversion sees only the columns that
are declared as read, so a column that it is to use must be added here.
"""

import dataclasses
from collections.abc import Mapping

from cosim.network_import.remarks import UNKNOWN, Remarks, listing, quoted
from cosim.network_import.tables import Network, Row


class Columns:
    """The known columns of a table.

    Parameters
    ----------
    read
        The columns that the conversion uses, separated by blanks. `name` is always among them.
    harmless
        Those that it may ignore, besides the labels and limits that any table may have.
    """

    def __init__(self, read: str, harmless: str = "") -> None:
        self.read = frozenset(["name", *read.split()])
        self.harmless = frozenset(f"{harmless} {_LABELS} {_LIMITS}".split()) - self.read


# Descriptions: pandapower's own, SimBench's, and those of its PowerFactory and CIM converters
_LABELS = """type std_type zone geo coords
    subnet substation voltLvl profile phys_type
    description chr_name for_name pf_name pf_converged sernum substat equipment folder_id
    origin_id origin_class"""
# Data of the optimal power flow, and of options that are reported if they are set
_LIMITS = """controllable min_p_mw max_p_mw min_q_mvar max_q_mvar min_vm_pu max_vm_pu
    max_loading_percent slack_weight
    reactive_capability_curve id_q_capability_characteristic curve_style"""
_INJECTION = "bus in_service scaling"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_PHASE_RATINGS = "sn_mva sn_a_mva sn_b_mva sn_c_mva"
_WARD = "bus in_service ps_mw qs_mvar pz_mw qz_mvar"
_TRANSFORMER = """in_service hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent
    tap_side tap_pos tap_neutral tap_step_percent tap_step_degree tap_changer_type
    tap_phase_shifter tap_dependency_table tap_dependent_impedance id_characteristic_table"""
_THREE_WINDING_TESTS = """vk_hv_percent vk_mv_percent vk_lv_percent
    vkr_hv_percent vkr_mv_percent vkr_lv_percent"""
# The tap's range, and the setpoints of a tap controller, which acts only as a row of `controller`
_TAP_CONTROL = "tap_min tap_max oltc tap_set_vm_pu autoTap autoTapSetp autoTapSide"

# The harmless columns are ratings, and data for short-circuit, unbalanced and thermal studies.
TABLES: Mapping[str, Columns] = {
    "bus": Columns("vn_kv in_service"),
    "switch": Columns("bus element et closed z_ohm type in_ka"),
    "line": Columns(
        """in_service from_bus to_bus length_km parallel
        r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df""",
        """line_idx section_idx
        r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree
        alpha temperature_degree_celsius tdpf reference_temperature_degree_celsius
        air_temperature_degree_celsius wind_speed_m_per_s wind_angle_degree
        solar_radiation_w_per_sq_m solar_absorptivity emissivity conductor_outer_diameter_m
        r_theta_kelvin_per_mw mc_joule_per_m_k""",
    ),
    "impedance": Columns(
        "in_service from_bus to_bus sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
        "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    "trafo": Columns(
        f"""{_TRANSFORMER} sn_mva vk_percent vkr_percent shift_degree parallel
        leakage_resistance_ratio_hv leakage_reactance_ratio_hv
        tap2_side tap2_pos tap2_neutral tap2_step_percent tap2_step_degree tap2_changer_type
        tap2_phase_shifter""",
        f"""{_TAP_CONTROL} tap2_min tap2_max df vector_group vk0_percent vkr0_percent
        mag0_percent mag0_rx si0_hv_partial rn_ohm xn_ohm pt_percent power_station_unit""",
    ),
    "trafo3w": Columns(
        f"""{_TRANSFORMER} {_THREE_WINDING_TESTS} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva
        shift_mv_degree shift_lv_degree tap_at_star_point loss_side""",
        f"""{_TAP_CONTROL} vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent
        vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent""",
    ),
    "trafo_characteristic_table": Columns(
        f"""id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent
        {_THREE_WINDING_TESTS}"""
    ),
    "ext_grid": Columns(
        "bus in_service vm_pu va_degree s_sc_max_mva s_sc_min_mva rx_max rx_min",
        "r0x0_max r0x0_min x0x_max x0x_min",
    ),
    "gen": Columns(
        f"{_INJECTION} p_mw vm_pu sn_mva slack min_p_mw max_p_mw min_q_mvar max_q_mvar",
        "vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "load": Columns(
        f"""{_INJECTION} p_mw q_mvar const_z_percent const_i_percent
        const_z_p_percent const_z_q_percent const_i_p_percent const_i_q_percent""",
        "sn_mva",
    ),
    "motor": Columns(
        f"{_INJECTION} pn_mech_mw loading_percent efficiency_percent cos_phi",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "sgen": Columns(
        f"{_INJECTION} p_mw q_mvar sn_mva",
        "current_source generator_type k rx lrc_pu max_ik_ka kappa",
    ),
    "storage": Columns(
        f"{_INJECTION} p_mw q_mvar sn_mva soc_percent min_e_mwh max_e_mwh",
        "efficiency_percent self-discharge_percent_per_day",
    ),
    "asymmetric_load": Columns(f"{_INJECTION} {_PHASES}", _PHASE_RATINGS),
    "asymmetric_sgen": Columns(f"{_INJECTION} {_PHASES}", f"{_PHASE_RATINGS} current_source"),
    "shunt": Columns(
        "bus in_service p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
        "max_step",
    ),
    "shunt_characteristic_table": Columns("id_characteristic step p_mw q_mvar"),
    "ward": Columns(_WARD),
    "xward": Columns(f"{_WARD} r_ohm x_ohm vm_pu"),
}
# Columns of pandapower 2 that are read only where the table lacks their successor
_SUCCESSORS = {
    "const_z_percent": "const_z_p_percent",
    "const_i_percent": "const_i_p_percent",
    "tap_phase_shifter": "tap_changer_type",
    "tap2_phase_shifter": "tap2_changer_type",
}
_HARMLESS_TABLES = frozenset(
    """measurement pwl_cost poly_cost group bus_geodata line_geodata bus_dc_geodata line_dc_geodata
    characteristic trafo_characteristic_spline shunt_characteristic_spline
    q_capability_curve_table q_capability_characteristic
    loadcases substation std_types|fuse std_types|line_dc""".split()
)
# The entries of a network, other than tables, that are read or harmless
KNOWN_ENTRIES = frozenset(
    """name f_hz user_pf_options
    sn_mva version format_version converged OPF_converged std_types profiles""".split()
)
# Options that change the power flow, each with the value that the case corresponds to
_DEFAULT_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "run_control": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
_HARMLESS_OPTIONS = frozenset(
    """algorithm init init_vm_pu init_va_degree max_iteration tolerance_mva check_connectivity
    numba lightsim2grid use_umfpack permc_spec recycle v_debug only_v_results trafo_loading
    delta_q tdpf_delay_s tdpf_update_r_theta""".split()
)


def select_known_data(network: Network, remarks: Remarks) -> Network:
    """Keep the data that the conversion reads, and report the others unless they are harmless.

    Parameters
    ----------
    network
        The network as a reader found it.
    remarks
        Receives a remark on each table, column and option that is left out.

    Returns
    -------
    Network
        A copy with only the tables and columns that `TABLES` declares as read.
    """
    tables = {}
    for table, rows in network.tables.items():
        if table in TABLES:
            tables[table] = _select_columns(table, rows, remarks)
        elif table not in _HARMLESS_TABLES:
            for row in rows:
                _leave_out_element(row, remarks)
    for option, value in network.options.items():
        is_default = option in _DEFAULT_OPTIONS and value == _DEFAULT_OPTIONS[option]
        if not is_default and option not in _HARMLESS_OPTIONS:
            subject = f"the option {quoted(str(option))}"
            remarks.leave_out(subject, "the case follows pandapower's default")
    return dataclasses.replace(network, tables=tables)


def _select_columns(table: str, rows: list[Row], remarks: Remarks) -> list[Row]:
    known = TABLES[table]
    selected, unknown = [], set()
    for row in rows:
        values = {}
        for column, value in row.values.items():
            if _SUCCESSORS.get(column) in row.values:
                if row.get(column) not in (None, 0):
                    unknown.add(column)
            elif column in known.read:
                values[column] = value
            elif column not in known.harmless and row.get(column) is not None:
                unknown.add(column)
        selected.append(Row(row.table, row.index, values))
    if unknown:
        noun = "column" if len(unknown) == 1 else "columns"
        names = listing(map(quoted, sorted(unknown)), most=None)
        remarks.leave_out(f"the {noun} {names} of {table}", UNKNOWN)
    return selected


def _leave_out_element(row: Row, remarks: Remarks) -> None:
    if row.table == "controller":
        remarks.leave_out(row, "taps and setpoints stay as the tables have them")
        return
    subject = str(row)
    for column in ("p_mw", "p_dc_mw"):
        if isinstance(row.get(column), int | float):
            subject = f"{row} of {row.number(column):g} MW"
    if row.get("in_service") is False:
        remarks.leave_out(subject, f"out of service ({row.table})")
    else:
        why = f"there is no such part here, so the power flow may differ ({row.table})"
        remarks.leave_out(subject, why)
