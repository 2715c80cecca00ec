"""The benchmark's chart, as a small SVG."""

import math
from html import escape

WIDTH, LEFT, RIGHT, ROW = 760, 190, 30, 24
OURS, PEER, TEXT, GRID = "#2563eb", "#9aa7ba", "#1c2430", "#dde2ea"

Bars = dict[str, tuple[float, float]]  # by solver: the mean and the p99, in µs


def chart(groups: dict[str, Bars]) -> str:
    """On a log scale, so a dot for the mean and a line on to the p99, and no bars."""
    times = [time for bars in groups.values() for pair in bars.values() for time in pair]
    first, last = math.floor(math.log10(min(times) / 3)), math.ceil(math.log10(max(times)))
    height = 60 + sum(ROW * (len(bars) + 1.5) for bars in groups.values())

    def x(time_us: float) -> float:
        return round(LEFT + (WIDTH - LEFT - RIGHT) * (math.log10(time_us) - first) / (last - first))

    def text(at_x: float, at_y: float, words: str, style: str) -> str:
        return f'<text x="{at_x}" y="{at_y}" {style}>{escape(words)}</text>'

    parts = [f'<rect width="{WIDTH}" height="{height}" fill="white"/>']
    for power in range(first, last + 1):
        at = x(10.0**power)
        parts.append(f'<path d="M{at} 20V{height - 46}" stroke="{GRID}"/>')
        parts.append(text(at, height - 30, _label(10.0**power), 'text-anchor="middle"'))
    caption = "time per solve: mean (dot) and 99th percentile (end of the line)"
    parts.append(text((LEFT + WIDTH) / 2, height - 10, caption, 'text-anchor="middle"'))
    y = 0.0
    for title, bars in groups.items():
        y += 1.5 * ROW
        parts.append(text(10, y - 6, title, 'font-weight="bold"'))
        for name, (mean, p99) in bars.items():
            y += ROW
            color = OURS if name.startswith("mav_nmpc") else PEER
            parts += [
                text(10, y - 6, name, ""),
                f'<path d="M{x(mean)} {y - 10}H{x(p99)}" stroke="{color}" stroke-width="3"/>',
                f'<circle cx="{x(mean)}" cy="{y - 10}" r="6" fill="{color}"/>',
                text(x(mean) - 10, y - 6, _label(mean), 'text-anchor="end"'),
            ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        f'font-family="sans-serif" font-size="13" fill="{TEXT}">\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _label(time_us: float) -> str:
    value, unit = (time_us, "µs") if time_us < 1000 else (time_us / 1000, "ms")
    return f"{float(f'{value:.2g}'):g} {unit}"
