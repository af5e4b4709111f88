"""Print the Grafana dashboard: `python -m deploy.dashboard > helm/cellgauge/files/dashboard.json`."""

import json

from deploy.dashboard.panels import (
    UID,
    Json,
    datasource_variable,
    distribution,
    graph,
    lay_out,
    scoped,
    stat,
    table,
    variable,
)

SHARE = "percentunit"


def of_pack(name: str) -> str:
    return f'max(cellgauge_pack_{name}{{pack_id="$pack"}})'


def of_cell(name: str) -> str:
    return f'max(cellgauge_cell_{name}{{cell_id="$cell"}})'


def cells_of_pack(name: str) -> str:
    return f'max by (cell_id) (cellgauge_cell_{name}{{pack_id="$pack"}})'


def limits(kind: str, unit: str) -> dict[str, str]:
    selector = f'limit_{unit}{{{kind}_id="${kind}"}}'
    return {
        f"{way} for {{{{horizon_s}}}} s": f"max by (horizon_s) (cellgauge_{kind}_{way}_{selector})"
        for way in ("charge", "discharge")
    }


def with_bounds(title: str, name: str) -> dict[str, str]:
    value, std = of_cell(f"{name}_ratio"), of_cell(f"{name}_std_ratio")
    return {title: value, "+2σ": f"{value} + 2 * {std}", "−2σ": f"{value} - 2 * {std}"}


def fleet_quantiles(name: str) -> dict[str, str]:
    buckets = f"sum by (le) (cellgauge_fleet_{name}_bucket)"
    return {"median": f"histogram_quantile(0.5, {buckets})", "p95": f"histogram_quantile(0.95, {buckets})"}


def rate_by(label: str, counter: str) -> dict[str, str]:
    return {f"{{{{{label}}}}}": f"sum by ({label}) (rate(cellgauge_{counter}_total[$__rate_interval]))"}


def duration(quantile: float, name: str) -> str:
    buckets = f"sum by (le) (rate(cellgauge_{name}_seconds_bucket[$__rate_interval]))"
    return f"histogram_quantile({quantile}, {buckets})"


def mean_duration(name: str) -> str:
    return f"sum(cellgauge_{name}_duration_seconds_sum) / sum(cellgauge_{name}_duration_seconds_count)"


FLEET = [
    [
        stat("Active cells", "sum(cellgauge_active_cells)", about="Heard from in the last 15 minutes."),
        stat("Active packs", "sum(cellgauge_active_packs)"),
        stat(
            "Mean SOC", "sum(cellgauge_fleet_soc_ratio_gsum) / sum(cellgauge_fleet_soc_ratio_gcount)", SHARE
        ),
        stat("Critical faults", 'sum(cellgauge_faulty_cells{severity="critical"})', alarm_at=1),
        stat("Warnings", 'sum(cellgauge_faulty_cells{severity="warning"})', alarm_at=1),
        stat(
            "Cells not listed",
            "sum(cellgauge_unlisted_cells)",
            about="Counted in this section, but past metrics_max_cells and so missing from the drill-down.",
        ),
    ],
    [
        table(
            "Packs",
            {"pack_id": "Pack"},
            {
                "SOC": ("cellgauge_pack_soc_ratio", SHARE),
                "Spread": ("cellgauge_pack_soc_spread_ratio", SHARE),
                "Lowest SOH": ("cellgauge_pack_lowest_soh_ratio", SHARE),
                "Time to full": (
                    "cellgauge_pack_time_to_full_seconds or cellgauge_pack_soc_ratio * NaN",
                    "s",
                ),
                "Weakest cell": ("cellgauge_pack_weakest_cell_index", "none"),
            },
            about="Click a pack to see it below.",
        ),
        table(
            "Faults",
            {"cell_id": "Cell", "pack_id": "Pack", "fault": "Fault", "severity": "Severity"},
            {"Raised": ("cellgauge_cell_fault", "bool_yes_no")},
            about="Empty while all is well. The alerts topic has the evidence.",
        ),
    ],
    [
        distribution(
            "SOC", "cellgauge_fleet_soc_ratio", SHARE, about="Active cells at each state of charge."
        ),
        distribution("SOH", "cellgauge_fleet_soh_ratio", SHARE, about="Learned capacity over the model's."),
        graph("SOC uncertainty", SHARE, fleet_quantiles("soc_std_ratio"), about="One standard deviation."),
        graph(
            "Voltage residual",
            "volt",
            fleet_quantiles("voltage_residual_volts"),
            about="Distance from the model's voltage. A lasting rise means a wrong model or sensor.",
        ),
    ],
]

PACK = [
    [
        stat(
            "Usable SOC", of_pack("soc_ratio"), SHARE, about="Of the charge that the whole string can cycle."
        ),
        stat("Energy left", of_pack("energy_joules") + " / 3600", "watth"),
        stat("Time to full", of_pack("time_to_full_seconds"), "s", about="Shown while the pack charges."),
        stat("SOC spread", of_pack("soc_spread_ratio"), SHARE),
        stat("Lowest SOH", of_pack("lowest_soh_ratio"), SHARE),
        stat("Weakest cell", of_pack("weakest_cell_index"), "none", about="Its index in the pack's frames."),
    ],
    [
        graph("SOC of each cell", SHARE, {"{{cell_id}}": cells_of_pack("soc_ratio")}, legend=False),
        graph("Current limits", "amp", limits("pack", "amperes"), about="Advice. The BMS still protects."),
        graph("Power limits", "watt", limits("pack", "watts"), about="Advice. The BMS still protects."),
    ],
    [
        table(
            "Cells",
            {"cell_id": "Cell"},
            {
                "SOC": (cells_of_pack("soc_ratio"), SHARE),
                "SOH": (cells_of_pack("soh_ratio"), SHARE),
                "R0": (cells_of_pack("resistance_ohms"), "ohm"),
                "R0 over the model's": (cells_of_pack("resistance_growth_ratio"), SHARE),
                "Temperature": (cells_of_pack("temperature_celsius"), "celsius"),
            },
            about="Click a cell to see it below. Empty if the pack's cells are past metrics_max_cells.",
        ),
    ],
]

CELL = [
    [
        graph("SOC", SHARE, with_bounds("SOC", "soc")),
        graph("SOH", SHARE, with_bounds("SOH", "soh"), about="It moves only after a wide swing of SOC."),
        graph("Resistance", "ohm", {"R0": of_cell("resistance_ohms")}),
    ],
    [
        graph("Current limits", "amp", limits("cell", "amperes")),
        graph("Time to full", "s", {"while charging": of_cell("time_to_full_seconds")}),
        graph("Voltage residual", "volt", {"measured − model": of_cell("voltage_residual_volts")}),
        graph("Temperature", "celsius", {"last measured": of_cell("temperature_celsius")}),
    ],
]

SERVICE = [
    [
        stat("Ready replicas", "sum(cellgauge_ready)"),
        stat("Replicas without Kafka", "sum(1 - cellgauge_broker_up)", alarm_at=1),
        stat("Samples a second", "sum(rate(cellgauge_samples_total[$__rate_interval]))"),
        stat("Cells in memory", "sum(cellgauge_cells)"),
        stat(
            "Mean restore", mean_duration("restore"), "s", about="Of a partition, since each replica began."
        ),
        stat("Mean checkpoint", mean_duration("checkpoint"), "s"),
    ],
    [
        graph("Records", "cps", rate_by("outcome", "records")),
        graph("Lag", "short", {"partition {{partition}}": "max by (partition) (cellgauge_lag_records)"}),
        graph(
            "Latency",
            "s",
            {
                "median": duration(0.5, "latency"),
                "p99": duration(0.99, "latency"),
                "p99 inside the service": duration(0.99, "batch_duration"),
            },
            about="From the Kafka timestamp of each batch's oldest record to its acknowledged outputs.",
        ),
    ],
    [
        graph("Dead letters", "cps", rate_by("reason", "dead_letters")),
        graph(
            "Flagged samples", "cps", rate_by("flag", "flagged_samples"), about="Repeats, late ones, resets."
        ),
        graph(
            "Recovery events",
            "short",
            {"{{event}}": "sum by (event) (cellgauge_recovery_events_total)"},
            about="Since each replica began.",
        ),
    ],
    [
        graph("Checkpoint age", "s", {"oldest": "max(cellgauge_checkpoint_age_seconds)"}),
        graph("CPU cores", "none", {"{{instance}}": "rate(process_cpu_seconds_total[$__rate_interval])"}),
        graph("Memory", "bytes", {"{{instance}}": "process_resident_memory_bytes"}),
        graph(
            "Replicas by version",
            "short",
            {"{{version}} {{estimator}}": "sum by (version, estimator) (cellgauge_build_info)"},
        ),
    ],
]

ANY = {"includeAll": True, "allValue": ".*", "current": {"text": "All", "value": "$__all"}}

DASHBOARD: Json = {
    "uid": UID,
    "title": "cellgauge",
    "tags": ["cellgauge"],
    "schemaVersion": 39,
    "graphTooltip": 1,
    "refresh": "30s",
    "time": {"from": "now-1h", "to": "now"},
    "templating": {
        "list": [
            datasource_variable(),
            variable("namespace", "cellgauge_build_info", "namespace") | ANY,
            variable("job", 'cellgauge_build_info{namespace=~"$namespace"}', "job"),
            variable("pack", scoped("cellgauge_pack_soc_ratio"), "pack_id"),
            variable("cell", scoped("cellgauge_cell_soc_ratio"), "cell_id"),
        ]
    },
    "panels": lay_out({"Fleet": FLEET, "Pack $pack": PACK, "Cell $cell": CELL, "Service": SERVICE}),
}

print(json.dumps(DASHBOARD, indent=1))
