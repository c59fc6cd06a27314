"""The computing that fewer events save."""

from cresval.settings import NonNegative, Positive, Settings

_UNITS = {"years": 365.25 * 86_400, "days": 86_400.0, "hours": 3600.0, "minutes": 60.0}


class Costs(Settings):
    """In seconds of CPU for one event."""

    generation: NonNegative = 0
    """Seconds of CPU to generate one event."""
    simulation: Positive
    """Seconds of CPU to simulate one event in the detector."""

    def saving(self, generated: float, simulated: float, left: float) -> dict[str, float]:
        """If only those `left` are simulated. All have been generated in any case."""
        before = generated * self.generation + simulated * self.simulation
        saved = (simulated - left) * self.simulation
        return {"seconds_before": before, "seconds_saved": saved, "share": saved / before}

    def saving_in_words(self, generated: float, simulated: float, left: float) -> str:
        saving = self.saving(generated, simulated, left)
        total, saved = saving["seconds_before"], saving["seconds_saved"]
        unit, size = next(
            ((u, size) for u, size in _UNITS.items() if total >= 3 * size), ("seconds", 1)
        )
        return (
            f"That saves {saved / size:,.1f} of {total / size:,.1f} CPU {unit}, "
            f"or {100 * saving['share']:.0f} %"
        )
