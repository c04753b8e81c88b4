"""The words for each index."""

from typing import NamedTuple

COST, LOAD, LEFT_OVER, EQUIPMENT = "Cost", "Load", "Left over", "Equipment"
MONEY = "money"


class Term(NamedTuple):
    topic: str
    noun: str
    unit: str = ""
    statement: str = ""
    """With the amount as {}, and the run's length as {span}."""


# In the order of what matters: an answer leads with the first on which variants differ.
# fmt: off
TERMS = {
    "loss_of_load_h": Term("Supply", "loss of load", "h", "load is lost for {} {span}"),
    "energy_not_served_mwh": Term("Supply", "energy not served", "MWh", "{} {span} is not served"),
    "loss_of_load_events": Term("Supply", "losses of load", "", "load is lost {} times {span}"),
    "loss_of_load_run_probability": Term(
        "Supply", "runs that lose load", "%", "{} of runs lose some load"),
    "violation_day_probability": Term(
        "Grid", "days with a grid violation", "%", "{} of days have a grid violation"),
    "overload_day_probability": Term(
        "Grid", "days with an overload", "%", "{} of days have an overload"),
    "voltage_violation_day_probability": Term(
        "Grid", "days with a voltage violation", "%", "{} of days have a voltage violation"),
    "vehicle_violation_day_probability": Term(
        "Grid", "days with a violation by vehicles", "%",
        "{} of days have a violation that vehicles cause or worsen"),
    "overload_probability": Term(
        "Grid", "periods with an overload", "%", "{} of periods have an overload"),
    "voltage_violation_probability": Term(
        "Grid", "periods with a voltage violation", "%", "{} of periods have a voltage violation"),
    "delivery_probability": Term(
        "Plan", "periods delivered as planned", "%", "{} of periods are delivered as planned"),
    "full_delivery_probability": Term(
        "Plan", "runs delivered as planned", "%", "{} of runs deliver the whole plan"),
    "energy_not_delivered_kwh": Term(
        "Plan", "planned energy not delivered", "kWh", "delivery lacks {} {span}"),
    "regulation_shortfall_mwh": Term(
        "Regulation", "regulation missed", "MWh", "{} {span} of regulation is missed"),
    "short_stay_probability": Term(
        "Drivers", "drivers left short", "%", "{} of drivers are left short"),
    "energy_unmet_kwh": Term("Drivers", "unmet energy", "kWh", "drivers lack {} {span}"),
    "avoidable_unmet_kwh": Term(
        "Drivers", "avoidable unmet energy", "kWh", "full power would give them {} {span} more"),
    "stays_below_arrival": Term(
        "Drivers", "stays that lose charge", "", "{} stays {span} end below their arrival charge"),
    "stock_out_probability": Term(
        "Swaps", "swap drivers who find no battery", "%", "{} of swap drivers find no battery"),
    "unserved_swap_probability": Term(
        "Swaps", "swap drivers who give up", "%", "{} of swap drivers give up"),
    "mean_swap_wait_h": Term("Swaps", "waiting for a swap", "h", "the mean wait is {}"),
    "over_limit_h": Term(
        "Site", "time beyond a site's limit", "h", "a site is beyond its limit for {} {span}"),
    "uptime": Term(EQUIPMENT, "charge points' uptime", "%", "charge points work {} of the time"),
    "rack_uptime": Term(EQUIPMENT, "racks' uptime", "%", "racks work {} of the time"),
    "system_cost": Term(COST, "system cost", MONEY, "the system costs {} {span}"),
    "site_bill": Term(COST, "whole bill", MONEY, "the whole bill is {} {span}"),
    "energy_cost": Term(COST, "energy cost", MONEY, "energy costs {} {span}"),
    "demand_cost": Term(COST, "demand charges", MONEY, "demand charges are {} {span}"),
    "side_payments": Term(COST, "payments to drivers", MONEY, "drivers are paid {} {span}"),
    "wear_cost": Term(COST, "vehicles' wear", MONEY, "vehicles' batteries wear by {} {span}"),
    "site_peak_kw": Term(LOAD, "peak import", "kW", "import peaks at {}"),
    "ev_peak_kw": Term(LOAD, "vehicles' peak", "kW", "vehicles peak at {}"),
    "load_variance_mw2": Term(LOAD, "load variance", "MW²", "the load's variance is {}"),
    "solar_curtailed_kwh": Term(LOAD, "curtailed solar", "kWh", "{} {span} of solar is curtailed"),
    "battery_cycles": Term(LOAD, "battery cycles", "", "the battery makes {} cycles {span}"),
    "energy_pending_kwh": Term(
        LEFT_OVER, "drivers' pending energy", "kWh", "drivers still need {} at the end"),
    "swap_pending_kwh": Term(
        LEFT_OVER, "stations' pending energy", "kWh", "stations still need {} at the end"),
    "charged_elsewhere_kwh": Term(
        LEFT_OVER, "energy charged elsewhere", "kWh", "drivers charge {} {span} elsewhere"),
    "battery_gained_kwh": Term(
        LEFT_OVER, "the battery's gain", "kWh", "the site's battery gains {} by the end"),
}
# fmt: on
