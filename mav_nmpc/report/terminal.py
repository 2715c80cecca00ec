"""A flight's report as text for the terminal."""

from mav_nmpc.report.assessment import Assessment, Judged
from mav_nmpc.report.findings import findings, fit_text
from mav_nmpc.report.verdict import gravest_first

INCIDENTS_NAMED = 5


def describe(assessment: Assessment, *, show_fit: bool = False) -> str:
    colour, text = assessment.verdict
    lines = [f"{assessment.subject}. {colour.upper()}: {text}"]
    for vehicle in assessment.vehicles:
        if assessment.is_fleet:
            lines.append(
                f"{vehicle.name}: {vehicle.verdict.colour.upper()}: {vehicle.verdict.text}"
            )
        lines += _other_incidents(vehicle)
        for row in findings(vehicle):
            lines.append(f"  {row.label + ': ':<17}{row.value}, {row.detail}")
    lines += [f"Note: {note}" for note in assessment.notes]
    for vehicle in assessment.vehicles if show_fit else ():
        sentence, block = fit_text(vehicle.figures)
        lines.append(f"{vehicle.name}: {sentence}" if assessment.is_fleet else sentence)
        lines += block.splitlines()
    return "\n".join(lines)


def _other_incidents(vehicle: Judged) -> list[str]:
    """The verdict has named the gravest."""
    others = gravest_first(vehicle.incidents)[1:]
    lines = [f"  {each}" for each in others[:INCIDENTS_NAMED]]
    if len(others) > INCIDENTS_NAMED:
        lines.append(f"  The report lists {len(others) - INCIDENTS_NAMED} more.")
    return lines
