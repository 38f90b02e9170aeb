"""The CFAST deck of a described room."""

from typing import Any

import numpy as np

from workers.fire.design_fire import DesignFire
from workers.fire.room import Room

_FACES = {"west": "LEFT", "east": "RIGHT", "south": "FRONT", "north": "REAR"}
_LABELS = ["TIME", "HRR", "HEIGHT", "AREA", "CO_YIELD", "SOOT_YIELD", "HCN_YIELD", "TRACE_YIELD"]
_ATOMS = {"C": "carbon", "H": "hydrogen", "O": "oxygen", "N": "nitrogen"}
_STEPS = 50
_NO_WATER = 1e-9  # m/s. Any spray at all holds the fire, and this little does not put it out.


def room_deck(
    room: Room, fire: DesignFire, x: dict[str, float], duration: float, detection: float
) -> str:
    """The roof vent opens after `detection`, and is left out if that is infinite."""
    ambient = room.temperature(x)
    records = [
        _record("HEAD", version=7700, title="Room"),
        _record("TIME", simulation=duration, print=0, smokeview=0, spreadsheet=min(duration, 1)),
        _record(
            "INIT",
            pressure=101325,
            relative_humidity=50,
            interior_temperature=ambient,
            exterior_temperature=ambient,
        ),
        *_shell(room, x),
        *_openings(room, x, detection),
        *_fire(room, fire, x, duration),
        *_devices(room, fire, x),
        _record("TAIL"),
    ]
    return "".join(records)


def _shell(room: Room, x: dict[str, float]) -> list[str]:
    box = {"width": room.width(x), "depth": room.depth(x), "height": room.height(x)}
    if room.surfaces is None:
        return ["&MISC ADIABATIC = .TRUE. /\n", _record("COMP", id="Room", **box)]
    properties = {name: value(x) for name, value in room.surfaces}
    linings = dict.fromkeys(("ceiling_matl_id", "wall_matl_id", "floor_matl_id"), "Lining")
    return [
        _record("MATL", id="Lining", material="Lining", **properties),
        _record("COMP", id="Room", **box, **linings),
    ]


def _openings(room: Room, x: dict[str, float], detection: float) -> list[str]:
    records = [
        _record(
            "VENT",
            type="WALL",
            id=f"Door {index + 1}",
            comp_ids=["Room", "OUTSIDE"],
            face=_FACES[door.wall],
            offset=room.door_span(door, x)[0],
            bottom=door.sill(x),
            height=door.height(x),
            width=door.width(x),
        )
        for index, door in enumerate(room.doors)
        if door.width(x) > 0
    ]
    if (vent := room.roof_vent) and vent.area(x) > 0 and np.isfinite(detection):
        opens = detection + vent.delay(x)
        records.append(
            _record(
                "VENT",
                type="CEILING",
                id="Roof vent",
                comp_ids=["OUTSIDE", "Room"],
                area=vent.area(x),
                shape="SQUARE",
                offsets=room.place(vent.position, x),
                criterion="TIME",
                t=[0, opens, opens + 1],
                f=[0, 0, 1],
            )
        )
    return records


def _fire(room: Room, fire: DesignFire, x: dict[str, float], duration: float) -> list[str]:
    grown = np.linspace(0, min(float(fire.time_to_peak(room, x)), duration), _STEPS + 1)
    hrr = (fire.growth(x) * np.append(grown, grown[-1]) ** 2).tolist()
    times = np.append(grown, duration + 1).tolist()
    base, per_area = float(fire.elevation(x)), float(fire.hrr_per_area(x))
    yields = [float(share(x)) for share in (fire.co_yield, fire.soot_yield, fire.hcn_yield)]
    return [
        _record(
            "FIRE", id="Fire", comp_id="Room", fire_id="Fuel", location=room.place(fire.position, x)
        ),
        _record(
            "CHEM",
            id="Fuel",
            **{_ATOMS[atom]: count for atom, count in fire.atoms(x).items()},
            heat_of_combustion=fire.heat_of_combustion(x),
            radiative_fraction=fire.radiative_fraction(x),
        ),
        _record("TABL", id="Fuel", labels=_LABELS),
        *(
            _record("TABL", id="Fuel", data=[t, q, base, max(q / per_area, 0.01), *yields, 0])
            for t, q in zip(times, hrr, strict=True)
        ),
    ]


def _devices(room: Room, fire: DesignFire, x: dict[str, float]) -> list[str]:
    def device(name: str, distance: Any, **fields: Any) -> str:
        place = [*room.beside(fire.position, distance, x), room.sensor_height(x)]
        return _record("DEVC", id=name, comp_id="Room", location=place, **fields)

    alarm = room.smoke_detector
    records = [
        device("Detector", alarm.distance(x), type="SMOKE_DETECTOR", setpoint=alarm.obscuration(x))
    ]
    if head := fire.sprinkler:
        link = {"setpoint": head.temperature(x), "rti": head.rti(x), "spray_density": _NO_WATER}
        records.append(device("Sprinkler", head.distance(x), type="SPRINKLER", **link))
    return records


def _record(group: str, /, **fields: Any) -> str:
    def written(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(written, value))
        return f"'{value}'" if isinstance(value, str) else f"{float(value):.10g}"

    return f"&{group} {''.join(f'{k.upper()} = {written(v)} ' for k, v in fields.items())}/\n"
