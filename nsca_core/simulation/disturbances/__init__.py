"""The catalogue of disturbances. Each draws its moment, size and shape from a random generator.

To add a kind, write its function, list it here, and fit the classifier again: `make classifier`.
"""

from nsca_core.errors import BadSettings
from nsca_core.simulation.disturbances import body, equipment, machines
from nsca_core.simulation.disturbances.parts import Disturbance
from nsca_core.validation import suggestion


def _by_name(*disturbances: Disturbance) -> dict[str, Disturbance]:
    return {each.__name__.replace("_", "-"): each for each in disturbances}


MACHINES = _by_name(
    machines.line,
    machines.motor,
    machines.unsteady_mains,
    machines.clicks,
    machines.loud_clicks,
    machines.pump,
    machines.wandering_pulse,
    machines.timed_pulse,
    machines.double_stroke,
    machines.roller_pump,
    machines.stimulator,
    machines.pacemaker,
    machines.phone,
    machines.radio_bursts,
    machines.vibration,
)
BODY = _by_name(
    body.walking,
    body.running,
    body.tapping,
    body.swinging_cables,
    body.hiccups,
    body.tremor,
    body.shivering,
    body.pushing,
    body.heavy_breathing,
    body.muscle_spikes,
    body.twitching,
    body.movement,
    body.second_adult,
)
EQUIPMENT = _by_name(
    equipment.gain_step,
    equipment.gain_step_in_one_lead,
    equipment.swapped_leads,
    equipment.inverted_leads,
    equipment.dead_lead,
    equipment.lead_that_returns,
    equipment.electrode_pops,
    equipment.shared_noise,
    equipment.saturation,
    equipment.coarse_steps,
    equipment.gap,
    equipment.square_wave,
    equipment.zero_rows,
    equipment.zero_packets,
    equipment.held_packets,
    equipment.huge_sample,
    equipment.splices,
)
DISTURBANCES = MACHINES | BODY | EQUIPMENT


def disturbance_named(name: str) -> Disturbance:
    if name not in DISTURBANCES:
        raise BadSettings(f"There is no disturbance {name!r}. {suggestion(name, DISTURBANCES)}")
    return DISTURBANCES[name]
