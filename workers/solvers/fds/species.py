"""The gases that a deck has, and FDS's names for what a volume gives."""

from dataclasses import dataclass

from workers.solvers.fds.deck import Deck, Record

NITROGEN_OXIDES = {"NITRIC OXIDE", "NITROGEN DIOXIDE"}
_IRRITANTS = {"SULFUR DIOXIDE", "ACROLEIN", "FORMALDEHYDE"} | {
    f"HYDROGEN {halide}" for halide in ("CHLORIDE", "BROMIDE", "FLUORIDE")
}


@dataclass(frozen=True)
class Quantity:
    name: str
    species: str = ""
    scale: float = 1.0
    """From FDS's unit to ours."""
    absent: float = 0.0
    """Its value in a deck without the species."""
    worst: str = "MAX"


QUANTITIES = {
    "optical_density": Quantity("OPTICAL DENSITY", "SOOT"),
    "temperature": Quantity("TEMPERATURE"),
    "co": Quantity("VOLUME FRACTION", "CARBON MONOXIDE", 1e6),
    "co2": Quantity("VOLUME FRACTION", "CARBON DIOXIDE", 100),
    "o2": Quantity("VOLUME FRACTION", "OXYGEN", 100, absent=20.9, worst="MIN"),
    "hcn": Quantity("VOLUME FRACTION", "HYDROGEN CYANIDE", 1e6),
    "heat_flux": Quantity("INTEGRATED INTENSITY", scale=1 / 4),  # On a small sphere.
}


def species_of(deck: Deck) -> set[str]:
    """Those that the deck names, and those that FDS adds by itself."""
    found = {r.text("ID") for r in deck.all("SPEC")}
    if not any(r.flag("BACKGROUND") for r in deck.all("SPEC")):
        found |= {"OXYGEN", "CARBON DIOXIDE"}
    for reaction in filter(_is_simple, deck.all("REAC")):
        found |= {"SOOT", "CARBON MONOXIDE"}
        if reaction.number("HCN_YIELD") or reaction.number("N_SIMPLE_CHEMISTRY_REACTIONS") > 1:
            found.add("HYDROGEN CYANIDE")
    return found


def quantities_of(deck: Deck) -> dict[str, Quantity]:
    species = {"", *species_of(deck)}
    return {key: quantity for key, quantity in QUANTITIES.items() if quantity.species in species}


def other_toxicants(deck: Deck) -> set[str]:
    """Those that count in FDS's dose, but not in the dose of a volume's gases."""
    own = {r.text("ID") for r in deck.all("SPEC") if r.number("FLD_LETHAL_DOSE") > 0}
    return own | species_of(deck) & (NITROGEN_OXIDES | _IRRITANTS)


def smokeless(deck: Deck) -> bool:
    reactions = deck.all("REAC")
    brought_in = any("SOOT" in r.values.get("SPEC_ID", ()) for r in deck.all("SURF"))
    none_made = all(_is_simple(r) and not r.number("SOOT_YIELD") for r in reactions)
    return "SOOT" not in species_of(deck) or (none_made and not brought_in)


def _is_simple(reaction: Record) -> bool:
    """Whether FDS derives the products from yields."""
    return not any(key.startswith(("SPEC_ID_NU", "EQUATION")) for key in reaction.values)
