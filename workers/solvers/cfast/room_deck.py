"""The CFAST deck of a described room or building."""

from typing import Any

import numpy as np

from workers.fire.building import Building
from workers.fire.design_fire import DesignFire
from workers.fire.floor_plan import FloorPlan, length
from workers.fire.room import SENSOR_HEIGHT, Material, Room

_FACES = {"west": "LEFT", "east": "RIGHT", "south": "FRONT", "north": "REAR"}
_LABELS = ["TIME", "HRR", "HEIGHT", "AREA", "CO_YIELD", "SOOT_YIELD", "HCN_YIELD", "TRACE_YIELD"]
_ATOMS = {"C": "carbon", "H": "hydrogen", "O": "oxygen", "N": "nitrogen"}
_STEPS = 50
_NO_WATER = 1e-9  # m/s. Any spray at all holds the fire, and this little does not put it out.


def room_deck(
    room: Room, fire: DesignFire, x: dict[str, float], duration: float, detection: float
) -> str:
    """The roof vent opens after `detection`, and is left out if that is infinite."""
    box = {"width": room.width(x), "depth": room.depth(x), "height": room.height(x)}
    alarm = room.smoke_detector
    place = room.beside(fire.position, alarm.distance(x), x)
    smoke = {"type": "SMOKE_DETECTOR", "setpoint": alarm.obscuration(x)}
    records = [
        *_shell(room.surfaces, room.surfaces, {"Room": box}, x),
        *_openings(room, x, detection),
        *_fire("Room", room, fire, x, duration),
        _device("Detector", "Room", place, room.height(x), **smoke),
        *_sprinkler("Room", room, fire, x),
    ]
    return _deck("Room", room.temperature.at(x), duration, records)


def building_deck(
    building: Building, burning: str, fire: DesignFire, x: dict[str, float], duration: float
) -> str:
    plan, room = building.plan(x), building.room(burning, x)
    boxes = {
        name: dict(zip(("width", "depth", "height"), map(length, box), strict=True))
        | {"origin": [start for start, _ in box]}
        for name, box in plan.rooms.items()
    }
    records = [
        *_shell(building.surfaces, building.floor, boxes, x),
        *_passages(plan),
        *_fire(burning, room, fire, x, duration),
        *_detectors(building, plan, x),
        *_sprinkler(burning, room, fire, x),
    ]
    return _deck("Building", building.temperature.at(x), duration, records)


def _deck(title: str, ambient: float, duration: float, body: list[str]) -> str:
    records = [
        _record("HEAD", version=7700, title=title),
        _record("TIME", simulation=duration, print=0, smokeview=0, spreadsheet=min(duration, 1)),
        _record(
            "INIT",
            pressure=101325,
            relative_humidity=50,
            interior_temperature=ambient,
            exterior_temperature=ambient,
        ),
        *body,
        _record("TAIL"),
    ]
    return "".join(records)


def _shell(
    walls: Material | None,
    floor: Material | None,
    boxes: dict[str, dict[str, Any]],
    x: dict[str, float],
) -> list[str]:
    """A surface without a material is adiabatic."""
    materials, linings = {}, {}
    for surface, material in (("ceiling", walls), ("wall", walls), ("floor", floor)):
        if material:
            name = linings[f"{surface}_matl_id"] = "Lining" if material == walls else "Flooring"
            properties = {key: value(x) for key, value in material}
            materials[name] = _record("MATL", id=name, material=name, **properties)
    rooms = [_record("COMP", id=name, **box, **linings) for name, box in boxes.items()]
    return [*(materials.values() or ["&MISC ADIABATIC = .TRUE. /\n"]), *rooms]


def _wall_vent(name: str, room: str, to: str | None, wall: str, **sizes: Any) -> str:
    rooms = [room, to or "OUTSIDE"]
    return _record("VENT", type="WALL", id=name, comp_ids=rooms, face=_FACES[wall], **sizes)


def _passages(plan: FloorPlan) -> list[str]:
    return [
        _wall_vent(
            key,
            door.room,
            door.to,
            door.wall,
            offset=max(round(door.passage[0] - plan.rooms[door.room].along(door.wall)[0], 9), 0),
            bottom=door.z[0],
            height=length(door.z),
            width=door.clear,
        )
        for key, door in plan.openings.items()
        if door.clear
    ]


def _openings(room: Room, x: dict[str, float], detection: float) -> list[str]:
    records = [
        _wall_vent(
            f"Door {index + 1}",
            "Room",
            None,
            door.wall,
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


def _fire(
    name: str, room: Room, fire: DesignFire, x: dict[str, float], duration: float
) -> list[str]:
    grown = np.linspace(0, min(float(fire.time_to_peak(room, x)), duration), _STEPS + 1)
    hrr = (fire.growth(x) * np.append(grown, grown[-1]) ** 2).tolist()
    times = np.append(grown, duration + 1).tolist()
    base, per_area = float(fire.elevation(x)), float(fire.hrr_per_area(x))
    yields = [float(share(x)) for share in (fire.co_yield, fire.soot_yield, fire.hcn_yield)]
    return [
        _record(
            "FIRE", id="Fire", comp_id=name, fire_id="Fuel", location=room.place(fire.position, x)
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


def _detectors(building: Building, plan: FloorPlan, x: dict[str, float]) -> list[str]:
    records = []
    for key, detector in building.sensors.items():
        room, (east, north) = plan.rooms[detector.room], plan.detectors[key]
        kind = {"type": "SMOKE_DETECTOR", "setpoint": detector.obscuration(x)}
        if heat := detector.temperature:
            kind = {"type": "HEAT_DETECTOR", "setpoint": heat(x), "rti": detector.rti(x)}
        place = east - room.x[0], north - room.y[0]
        records.append(_device(key, detector.room, place, room.z[1], **kind))
    return records


def _sprinkler(name: str, room: Room, fire: DesignFire, x: dict[str, float]) -> list[str]:
    if not (head := fire.sprinkler):
        return []
    link = {"setpoint": head.temperature(x), "rti": head.rti(x), "spray_density": _NO_WATER}
    place = room.beside(fire.position, head.distance(x), x)
    return [_device("Sprinkler", name, place, room.height(x), type="SPRINKLER", **link)]


def _device(name: str, room: str, place: tuple[Any, Any], ceiling: Any, **fields: Any) -> str:
    location = [*place, SENSOR_HEIGHT * ceiling]
    return _record("DEVC", id=name, comp_id=room, location=location, **fields)


def _record(group: str, /, **fields: Any) -> str:
    def written(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(map(written, value))
        return f"'{value}'" if isinstance(value, str) else f"{float(value):.10g}"

    return f"&{group} {''.join(f'{k.upper()} = {written(v)} ' for k, v in fields.items())}/\n"
