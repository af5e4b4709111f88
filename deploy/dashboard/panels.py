"""Grafana's JSON for the few kinds of panel and variable that the dashboard uses."""

import re
from string import ascii_uppercase
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]

UID = "cellgauge"
_DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
_GRID_WIDTH = 24
_SELECTOR = re.compile(r"\b((?:cellgauge|process)_\w+)(?:\{(.*?)\})?")


def scoped(query: str) -> str:
    """Narrow every metric in a query to the installation chosen at the top of the dashboard."""
    scope = 'job="$job", namespace=~"$namespace"'
    query = _SELECTOR.sub(lambda match: f"{match[1]}{{{', '.join(filter(None, [scope, match[2]]))}}}", query)
    # Grafana does not escape an id's double quotes, so ids go into PromQL's raw strings.
    return re.sub(r'"\$(pack|cell)"', r"`${\1:raw}`", query)


def stat(
    title: str, query: str, unit: str = "short", *, about: str = "", alarm_at: float | None = None
) -> Json:
    """One current number, which turns red at `alarm_at`."""
    panel = _panel("stat", title, about, unit, [_target(query, instant=True)])
    steps: list[Json] = [{"color": "text", "value": None}]
    if alarm_at is not None:
        steps.append({"color": "red", "value": alarm_at})
    panel["fieldConfig"]["defaults"] |= {"thresholds": {"mode": "absolute", "steps": steps}, "noValue": "–"}
    return panel | {"options": {"graphMode": "none", "reduceOptions": {"calcs": ["lastNotNull"]}}}


def graph(title: str, unit: str, queries: dict[str, str], *, about: str = "", legend: bool = True) -> Json:
    """Lines over time. `queries` maps each legend to its query."""
    targets = [_target(query, legendFormat=name) for name, query in queries.items()]
    options = {
        "legend": {"showLegend": legend, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi" if legend else "single", "sort": "desc"},
    }
    return _panel("timeseries", title, about, unit, targets) | {"options": options}


def distribution(title: str, histogram: str, unit: str, *, about: str) -> Json:
    """A heatmap of a gauge histogram over time."""
    target = _target(f"sum by (le) ({histogram}_bucket)", format="heatmap", legendFormat="{{le}}")
    options = {
        "calculate": False,
        "yAxis": {"unit": unit},
        "rowsFrame": {"layout": "le"},
        "color": {"mode": "scheme", "scheme": "Blues", "steps": 64},
        "filterValues": {"le": 1e-9},
    }
    return _panel("heatmap", title, about, "short", [target]) | {"options": options}


def table(
    title: str, labels: dict[str, str], columns: dict[str, tuple[str, str]], *, about: str = ""
) -> Json:
    """`labels` maps labels to headings, and `columns` maps headings to a query and its unit."""
    targets = [
        _target(f"max by ({', '.join(labels)}) ({query})", instant=True, format="table")
        for query, _ in columns.values()
    ]
    panel = _panel("table", title, about, "short", targets)
    values = [f"Value #{target['refId']}" for target in panel["targets"]] if len(columns) > 1 else ["Value"]
    headings = labels | dict(zip(values, columns, strict=True))
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(headings)},
        "renameByName": headings,
    }
    panel["transformations"] = [{"id": "merge", "options": {}}, {"id": "organize", "options": layout}]
    blank = {"type": "special", "options": {"match": "nan", "result": {"text": "–"}}}
    panel["fieldConfig"]["defaults"]["mappings"] = [blank]
    panel["fieldConfig"]["overrides"] = [
        *(_override(heading, "unit", unit) for heading, (_, unit) in columns.items()),
        *(
            _override(heading, "unit", "string") for heading in labels.values()
        ),  # an id like 0012 is no number
        *(_drill_down(heading, label) for label, heading in labels.items() if label.endswith("_id")),
    ]
    return panel


def datasource_variable() -> Json:
    return {"type": "datasource", "name": "datasource", "label": "Prometheus", "query": "prometheus"}


def variable(name: str, selector: str, label: str) -> Json:
    """A menu of one label's values, in natural order, read again when the time range changes."""
    query = f"label_values({selector}, {label})"
    menu = {"type": "query", "name": name, "label": name.capitalize(), "datasource": _DATASOURCE}
    return menu | {"query": query, "definition": query, "refresh": 2, "sort": 7}


def lay_out(sections: dict[str, list[list[Json]]]) -> list[Json]:
    """Place each section's lines of panels on the grid, under its heading."""
    placed: list[Json] = []
    top = 0
    for heading, lines in sections.items():
        for line in [[{"type": "row", "title": heading, "collapsed": False, "panels": []}], *lines]:
            width, height = _GRID_WIDTH // len(line), {"row": 1, "stat": 4}.get(line[0]["type"], 8)
            for place, panel in enumerate(line):
                position = {"x": place * width, "y": top, "w": width, "h": height}
                placed.append({"id": len(placed) + 1, "gridPos": position} | panel)
            top += height
    return placed


def _panel(kind: str, title: str, about: str, unit: str, targets: list[Json]) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": _DATASOURCE,
        "targets": [{"refId": ascii_uppercase[place]} | target for place, target in enumerate(targets)],
        "fieldConfig": {"defaults": {"unit": unit}, "overrides": []},
    }


def _target(query: str, instant: bool = False, **fields: str) -> Json:
    return {"expr": scoped(query), "instant": instant, "range": not instant, **fields}


def _override(heading: str, setting: str, value: object) -> Json:
    return {"matcher": {"id": "byName", "options": heading}, "properties": [{"id": setting, "value": value}]}


def _drill_down(heading: str, label: str) -> Json:
    """Make a click on an id choose that pack or cell, and keep the other choices."""
    chosen = label.removesuffix("_id")
    kept = [
        f"${{{name}:queryparam}}"
        for name in ("datasource", "namespace", "job", "pack", "cell")
        if name != chosen
    ]
    url = "&".join([f"/d/{UID}?${{__url_time_range}}", *kept, f"var-{chosen}=${{__value.raw:percentencode}}"])
    return _override(heading, "links", [{"title": f"Show this {chosen}", "url": url}])
