import pytest

from workers.fire.namelists import essence
from workers.inputs.settings import Template

DECK = """&HEAD CHID='a', TITLE='One' /
The engineer's notes
&OBST ID='bar', XB=0,1,0,1,0,{{ h if h != 2 else 3 }} COLOR='RED' / a remark
&VENT ID='in', SURF_ID='A!B' /
&HVAC VENT_ID='in' /
{% for i in range(3) %}
&RAMP ID='r' T={{ i }} ! seconds
      F=1 /
{% endfor %}
! &HOLE XB=0,1,0,1,0,1 /
"""


def words(text):
    return [word for _, word in essence(Template("deck.fds", text.encode()))]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("One", "Two / three"),
        ("'a'", "'b'"),
        ("notes", "notes, revised"),
        ("a remark", ""),
        ("'bar'", "'counter'"),
        ("COLOR='RED'", "RGB=1,2,3 FYI='x'"),
        ("XB=0,1,0,1,0,{{", "xb = 0., 1.0, 0 1\n 0, {{"),
        ("! seconds", "! it's in s / min"),
        ("! &HOLE XB=0,1", "! &HOLE XB=0,2"),
        ("&HVAC", "&SLCF PBZ=2 /\n&HVAC"),
        ("\n", "\r\n"),
    ],
)
def test_an_edit_that_changes_no_run(old, new):
    assert old in DECK and words(DECK.replace(old, new)) == words(DECK)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("else 3", "else 4"),
        ("A!B", "A!C"),
        ("VENT ID='in'", "VENT ID='out'"),
        ("range(3)", "range(4)"),
        ("F=1", "F=2"),
        ("F=1", "!F=1"),
        ("XB=0,1,0,1,0,{{", "XB=0,,1,0,1,0,{{"),
        ("! &HOLE", "&HOLE"),
        ("&VENT", "\t&VENT"),
        ("&VENT", "VENT"),
        ("COLOR='RED'", "COLOR='RED' SURF_ID='x'"),
        ("{% endfor %}\n", "&MISC /\n{% endfor %}\n"),
    ],
)
def test_an_edit_that_may(old, new):
    assert old in DECK and words(DECK.replace(old, new)) != words(DECK)


def test_a_record_that_is_built_in_pieces_loses_none():
    deck = "&REAC {% if a %}\n X=1 /\n{% else %}\n X=2 /\n{% endif %}\n"
    assert words(deck) != words(deck.replace("X=2", "X=3"))
