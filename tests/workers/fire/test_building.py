import re

import pytest
from building_models import MEDIANS, flat, hotel
from fire_models import described
from hypothesis import given
from hypothesis import strategies as st

from workers.fire.floor_plan import WALLS, Box
from workers.inputs.errors import InputError


def test_the_plan_of_the_hotel_floor_is_that_of_its_description():
    plan = hotel("cfast").building.plan({"fire_room": "Bed2", "door_open": 1})
    doors = {"bed1": 4, "bed2": 9, "lounge": 14, "bed3": 19, "bed4": 25}
    for name, middle in doors.items():
        door = plan.openings[f"doors.{name}"]
        assert door.frame == pytest.approx((middle - 0.45, middle + 0.45))
        assert door.clear == (0.9 if name == "bed2" else 0.01)
        assert door.wall == ("north" if name == "lounge" else "south")
    assert plan.sheet(plan.openings["windows.bed4"]) == ((23.5, 23.6), (14.8, 14.8), (0.9, 2.1))
    assert plan.detectors["detectors.east"] == (21, 6.9)


@given(st.sampled_from(list(WALLS)), st.floats(-5, 6), st.floats(0.5, 6))
def test_rooms_side_by_side_share_a_wall_just_when_their_sides_meet(wall, start, size):
    (axis, end), room = WALLS[wall], Box((0, 4), (0, 4), (0, 3))
    across, along = ((-2, 0), (4, 6))[end], (start, start + size)
    other = Box(*((across, along) if axis == 0 else (along, across)), (0, 2))
    shared = min(start + size, 4) - max(start, 0) > 1e-9
    assert room.wall_to(other) == (wall if shared else None)
    assert WALLS.get(other.wall_to(room)) == ((axis, 1 - end) if shared else None)


@pytest.mark.parametrize(
    ("keys", "clear"),
    [("", 0.8), ("open = false", 0.01), ("open = 0, gap = 0", 0), ("open = '1 / 4'", 0.2)],
)
def test_a_door_passes_its_width_its_share_or_its_gap(keys, clear):
    plan = flat("cfast", f"building.doors.bed = {{ {keys} }}").building.plan({})
    assert plan.openings["doors.bed"].clear == clear
    assert plan.openings["doors.bed"].frame == pytest.approx((1.6, 2.4))


def test_the_peak_is_limited_by_the_burning_rooms_doors_as_if_they_were_open():
    model = flat("cfast", "building.doors.bed.open = false\nfire.peak_hrr = 9000")
    assert model.fire.peak(model.burning({}), {}) == pytest.approx(1500 * 0.8 * 2**1.5)


@pytest.mark.parametrize("solver", ["cfast", "fds"])
@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("building.rooms.Hall.x = [3, 4.8]", 'rooms.Hall: it overlaps "Bed", at x from 3 to 3.2 m'),
        ("building.rooms.Hall.x = [3.3, 4.8]", "share no wall: they are 0.1 m apart"),
        ("building.rooms.Hall.y = [3.2, 6]", "meet only at a corner"),
        ("building.rooms.Hall.x = [3.2, 1.6]", "rooms.Hall: x: give [from, to]"),
        ("building.rooms.outside = { x = [6, 9], y = [0, 3] }", "the name of the open air"),
        ('building.rooms."A\' /" = { x = [6, 9], y = [0, 3] }', "must be up to 32 letters"),
        ("building.doors.bed.width = 2.5", 'shares with "Hall" only 2.4 m'),
        ("building.doors.bed.offset = 0.5", "Give an offset from 0.8 to 2.4 m"),
        ("building.doors.bed.wall = 'west'", '"Hall" is behind the east wall of "Bed"'),
        (
            "building.doors.bed.to = 'hall'",
            'doors.bed.to: unknown room "hall". Did you mean "Hall"',
        ),
        ("building.doors.bed.to = 'Bed'", "to itself"),
        ("building.doors.bed.to = 'Outside'", "or else the outer wall as wall"),
        ("building.doors.bed.open = 2", "doors.bed.open: is 2, but must be"),
        ("building.doors.bed.gap = 10", "doors.bed.gap: is 10, but must be"),
        ("building.doors.bed.width = 0", "rooms.Bed: it burns, and has no door or window"),
        ("building.rooms.Hall.height = 1.9", 'doors.bed: it reaches above the ceiling of "Hall"'),
        ("building.doors.front.wall = 'west'", 'doors.front: "Bed" is behind it, not the outside'),
        ("building.doors.z = { room = 'Hall', to = 'Bed', width = 1 }", "it overlaps doors.bed"),
        ("building.windows.w = { room = 'Bed', wall = 'west', width = 1, height = 1 }", '"sill"'),
        ("building.detectors.hall.position = [4, 2]", 'detectors.hall: position: it is outside "H'),
        ("building.detectors.hall.room = 'Loft'", 'detectors.hall.room: unknown room "Loft"'),
        ("building.detectors.hall.rti = 50", "or else temperature and rti"),
        ("building.detectors.hall.temperature = 15", "temperature: it is not above"),
        ("fire.position = [4, 2]", 'fire.position: it is outside "Bed", of 3.2 m by 3.2 m'),
        ("fire.elevation = 2.4", "fire.elevation: it is not below the ceiling"),
        ("fire.room = 'burning'", 'If it is a variable, write "{{ burning }}"'),
        ("volumes.hall.compartment = 'Loft'", 'volumes.hall: compartment: unknown room "Loft"'),
        ("volumes.hall.z = [2, 3]", 'z must lie within "Hall", from 0 to 2.4 m'),
        ("volumes.all.z = [1, 2]", "give its room as compartment, one of: Bed, Hall"),
        ("volumes.yard.box = [0, 3, 4, 4.8, 0, 2]", "the box lies outside Bed, Hall"),
        ("activations.alarm = 'loft'", 'activations.alarm: unknown detector "loft"'),
        ("activations.hall = 'hall'", 'the name "hall" is taken'),
        ("layer_heights.low = 'Loft'", 'layer_heights.low: unknown room "Loft"'),
    ],
)
def test_what_cannot_be_built_is_refused(solver, change, error):
    with pytest.raises(InputError, match=re.escape(error)):
        flat(solver, change).verify({})


def test_the_fire_is_held_against_the_room_that_burns_in_each_run():
    model, x = hotel("cfast", fire={"position": [3.8, 2]}), MEDIANS | {"door_open": 0}
    model.verify(x | {"fire_room": "Bed1"})
    with pytest.raises(InputError, match='it is outside "Bed2"'):
        model.verify(x | {"fire_room": "Bed2"})
    with pytest.raises(InputError, match=r'fire.room: unknown room "Bed5". Did you mean "Bed4"\?$'):
        model.verify(x | {"fire_room": "Bed5"})


def test_a_forgotten_door_is_warned_of():
    assert hotel("cfast").vet(MEDIANS | {"fire_room": "Bed1", "door_open": 0}) == []
    lonely = "building.rooms.Bath = { x = [0, 3.2], y = [3.2, 4.8] }"
    [warning] = flat("cfast", lonely).vet({})
    assert "no door joins Bath to the other rooms" in warning
    [warning] = flat("cfast", "building.doors.front = { open = false, gap = 0 }").vet({})
    assert "nothing leads to the outside" in warning


def test_a_building_and_a_single_room_keep_apart():
    with pytest.raises(InputError, match="building: zone models one room only"):
        flat("zone")
    with pytest.raises(ValueError, match="only a building has rooms"):
        described("cfast", fire={"room": "Hall"})
    with pytest.raises(InputError, match="or building and fire"):
        flat("cfast", "room = {width=4, depth=4, height=3, doors=[{wall='west', width=1}]}")


def test_a_floor_is_as_the_walls_unless_it_is_given():
    gypsum, floors = "building.surfaces = 'gypsum'\n", ("gypsum", "concrete", "adiabatic")
    same, *others = (flat("cfast", f"{gypsum}building.floor = '{f}'").definition() for f in floors)
    assert flat("cfast", gypsum).definition() == same and same not in others
